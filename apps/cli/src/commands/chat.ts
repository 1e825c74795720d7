import { createInterface } from 'node:readline';
import { createClient, type Client, type Input, type Run } from '@runnel/client';
import { StartupError } from '@runnel/contracts';
import { withConfigOptions } from '@runnel/host';
import { splitModel } from '@runnel/providers';
import { Instance } from '@runnel/server';
import type { Command } from 'commander';
import { explain, findClient, withConnectOptions, type ConnectOptions } from '../connect';
import { harmless, print } from '../output';

interface ChatOptions extends ConnectOptions {
  session?: string;
  model?: string;
  config?: string;
  ephemeral?: boolean;
}

/** One Ctrl-C arrives from the terminal, npm and the launcher alike. */
const SAME_PRESS_MS = 500;

export function addChat(program: Command): void {
  withConfigOptions(withConnectOptions(program.command('chat')))
    .description('stream one answer, or open a prompt; starts an instance if none is running')
    .argument('[text...]')
    .option('--session <id>', 'continue this session, or start it')
    .option('--ephemeral', 'use an instance that keeps nothing')
    .action((words: string[], options: ChatOptions) =>
      chat(words.join(' '), options).catch(explain),
    );
}

async function chat(text: string, options: ChatOptions): Promise<void> {
  const instance = new Instance();
  const conversation = new Conversation(options);
  try {
    let client = options.ephemeral ? undefined : await findClient(options);
    if (!client) {
      const listening = { host: '127.0.0.1', port: 0, grpcPort: 0 };
      const { url, api_key } = await instance.start(
        { ...options, ...listening },
        { RUNNEL_LOG_LEVEL: 'error', ...process.env },
      );
      client = createClient({ url, key: api_key });
    }
    await conversation.talk(client, text);
  } finally {
    await instance.stop();
  }
}

class Conversation {
  private cancel: (() => void) | undefined;
  private readonly leaving = new AbortController();
  private interruptedAt = -Infinity;

  constructor(private readonly options: ChatOptions) {
    process.on('SIGINT', this.interrupt);
    for (const signal of ['SIGTERM', 'SIGHUP', 'disconnect']) {
      process.on(signal, () => {
        this.cancel?.();
        this.leaving.abort();
      });
    }
  }

  async talk(client: Client, text: string): Promise<void> {
    if (this.leaving.signal.aborted) return;
    const { id } = await client.createSession({ id: this.options.session });
    if (text !== '') {
      const { status, error } = await this.ask(client, id, text);
      if (error) throw new StartupError(`the run failed with ${error.code}: ${error.message}`);
      if (status === 'cancelled') process.exitCode = 130;
      return;
    }
    const prompt = createInterface({
      input: process.stdin,
      output: process.stderr,
      signal: this.leaving.signal,
    });
    let open = true;
    prompt.on('SIGINT', this.interrupt).on('close', () => (open = false));
    const invite = (): void => {
      if (open && process.stdin.isTTY) prompt.prompt();
    };
    process.stderr.write(`Session ${harmless(id)}. Ctrl-C stops an answer, and Ctrl-D leaves.\n`);
    invite();
    for await (const line of prompt) {
      const { error } = line.trim() ? await this.ask(client, id, line) : { error: null };
      if (error)
        process.stderr.write(`The run failed with ${error.code}: ${harmless(error.message)}\n`);
      invite();
    }
  }

  private readonly interrupt = (): void => {
    if (performance.now() - this.interruptedAt < SAME_PRESS_MS) return;
    this.interruptedAt = performance.now();
    if (this.cancel) this.cancel();
    else this.leaving.abort();
  };

  private async ask(client: Client, session_id: string, input: string): Promise<Run> {
    const { json, model } = this.options;
    const choice: Partial<Input<'StartRun'>> = model ? splitModel(model) : {};
    const { promise: starting, resolve: onStart } = Promise.withResolvers<{ id: string }>();
    this.cancel = () => {
      starting.then((run) => client.cancelRun({ run_id: run.id })).catch(() => undefined);
    };
    try {
      for await (const event of client.streamRun({ ...choice, session_id, input }, { onStart })) {
        if (json) print(JSON.stringify(event));
        else if (event.type === 'message.delta' && event.data.kind === 'text')
          process.stdout.write(harmless(event.data.text));
        else if (event.type === 'message.discarded') print('\n[That attempt was discarded.]');
      }
      const ended = await client.getRun({ run_id: (await starting).id });
      if (!json) print(harmless(ended.output.refusal ?? ''));
      return ended;
    } finally {
      this.cancel = undefined;
    }
  }
}
