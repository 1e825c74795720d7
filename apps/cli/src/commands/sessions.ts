import type { Input, Message } from '@runnel/client';
import type { Command } from 'commander';
import {
  commaList,
  withClient,
  withConnectOptions,
  withPageOptions,
  withReader,
  type ConnectOptions,
} from '../connect';
import { indented, print, printJson, printList, printRecord } from '../output';

type ListOptions = ConnectOptions & Input<'ListSessions'> & { user?: string; agent?: string };

export function addSessions(program: Command): void {
  const sessions = program.command('sessions').description('list, show and end sessions');

  withPageOptions(sessions.command('list', { isDefault: true }))
    .description('list sessions, newest first')
    .option('--status <a,b>', 'only those with one of these statuses', commaList)
    .option('--user <id>', "only this user's")
    .option('--agent <id>', "only this agent's")
    .option('--query <words>', 'only those with these words in their title or messages')
    .option('--tags <a,b>', 'only those with all of these tags', commaList)
    .action((options: ListOptions) =>
      withReader(options, async (client) => {
        const { status, tags, query, limit, cursor, user: user_id, agent: agent_id } = options;
        const filter = { status, tags, query, user_id, agent_id };
        const page = await client.listSessions({ ...filter, limit, cursor });
        printList(page, ['id', 'status', 'agent_id', 'user_id', 'updated_at', 'title'], options);
      }),
    );

  withConnectOptions(sessions.command('get <id>'))
    .description('show a session')
    .action((session_id: string, options: ConnectOptions) =>
      withReader(options, async (client) => {
        printRecord(await client.getSession({ session_id }), options);
      }),
    );

  withConnectOptions(sessions.command('messages <id>'))
    .description("print a session's transcript")
    .action((session_id: string, options: ConnectOptions) =>
      withReader(options, async (client) => {
        for await (const message of client.all('ListMessages', { session_id })) {
          if (options.json) printJson(message);
          else print(`${message.role}: ${indented(textOf(message))}\n`);
        }
      }),
    );

  withConnectOptions(sessions.command('end <id>'))
    .description('complete a session, and cancel its live runs')
    .action((session_id: string, options: ConnectOptions) =>
      withClient(options, async (client) => {
        printRecord(await client.endSession({ session_id }), options);
      }),
    );
}

/** With a line for each part that has no text of its own in a transcript. */
function textOf({ text, content }: Message): string {
  const others = content.flatMap((part) => {
    if (part.type === 'tool_call') return `[calls ${part.name}]`;
    if (part.type === 'file') return `[file ${part.filename ?? part.media_type}]`;
    return part.type === 'image' ? '[image]' : [];
  });
  return [text, ...others].filter(Boolean).join('\n');
}
