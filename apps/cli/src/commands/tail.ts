import type { Client, Failure, StreamEvent, StreamOptions } from '@runnel/client';
import { ownerOf } from '@runnel/contracts';
import { stopRequested } from '@runnel/host';
import type { Command } from 'commander';
import {
  wholeNumber,
  withReader,
  withConnectOptions,
  wordList,
  type ConnectOptions,
} from '../connect';
import { indented, print, printJson } from '../output';

type TailOptions = ConnectOptions & Pick<StreamOptions, 'after' | 'type'>;

export function addTail(program: Command): void {
  withConnectOptions(program.command('tail <id>'))
    .description('follow a run to its end, or a session until Ctrl-C')
    .option('--after <sequence>', 'start after this event', wholeNumber)
    .option('--type <a,b>', 'only these event types, such as run.*', wordList)
    .action((id: string, options: TailOptions) =>
      withReader(options, async (client) => {
        const target = await (ownerOf('run', id)
          ? client.getRun({ run_id: id })
          : client.getSession({ session_id: id }));
        const show = options.json ? printJson : readable();
        const follow = async (): Promise<void> => {
          for await (const event of client.stream(target, {
            after: options.after,
            type: options.type,
          }))
            show(options.json ? event : await withOwnError(client, event));
        };
        await Promise.race([follow(), stopRequested()]);
      }),
    );
}

/** A stream's URL is not shown a provider's own words, and the key is. */
async function withOwnError(client: Client, event: StreamEvent): Promise<StreamEvent> {
  if (event.type !== 'run.failed') return event;
  const { error } = await client.getRun({ run_id: event.run_id ?? '' });
  return { ...event, data: { ...event.data, error: error ?? event.data.error } };
}

/** Text as it flows, and a line for each other event. */
function readable(): (event: StreamEvent) => void {
  let midLine = false;
  return (event) => {
    if (event.type === 'message.delta') {
      process.stdout.write(`${midLine ? '' : '  '}${indented(event.data.text)}`);
    } else {
      const { time, sequence = '-', type, run_id } = event;
      const line = [time, `#${sequence}`, type, run_id, ...detailsOf(event)].filter(Boolean);
      print(`${midLine ? '\n' : ''}${indented(line.join(' '))}`);
    }
    midLine = event.type === 'message.delta';
  };
}

/** The tool that an event is about, and why it happened. */
function detailsOf({ data }: StreamEvent): (string | undefined)[] {
  const { name, reason, error } = data as { name?: string; reason?: string; error?: Failure };
  return [name, reason, error && `${error.code}: ${error.message}`];
}
