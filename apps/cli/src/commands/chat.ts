import { withConfigOptions } from '@runnel/host';
import { Instance } from '@runnel/server';
import type { Command } from 'commander';
import { Conversation, type ChatOptions } from '../chat/conversation';
import { modelToStartWith } from '../chat/model-choice';
import { explain, findClient, startOwn, withConnectOptions } from '../connect';
import { readPiped } from '../input';

export function addChat(program: Command): void {
  withConfigOptions(withConnectOptions(program.command('chat')))
    .description('stream one answer, or open a prompt; starts an instance if none is running')
    .argument('[text...]', 'the message; piped input follows it, and "-" waits for that')
    .option('--agent <id>', 'talk to this agent')
    .option('--session <id>', 'continue this session, or start it')
    .option(
      '--file <path>',
      'attach a text, a PDF or an image; may be repeated',
      (path, earlier: string[] | undefined) => [...(earlier ?? []), path],
    )
    .option('--ephemeral', 'use an instance that keeps nothing')
    .action((words: string[], options: ChatOptions) => chat(words, options).catch(explain));
}

async function chat(words: string[], options: ChatOptions): Promise<void> {
  const text = words.some(Boolean) ? await messageFrom(words) : undefined;
  const instance = new Instance();
  const conversation = new Conversation(options);
  try {
    const client =
      (options.ephemeral ? undefined : await findClient(options)) ??
      (await startOwn(instance, { ...options, model: modelToStartWith(options) }));
    await conversation.talk(client, text);
  } finally {
    await instance.stop();
  }
}

async function messageFrom(words: string[]): Promise<string> {
  const expectsPipe = words.at(-1) === '-';
  const typed = (expectsPipe ? words.slice(0, -1) : words).join(' ');
  return [typed, await readPiped(expectsPipe)].filter(Boolean).join('\n\n');
}
