import { createInterface, type Interface } from 'node:readline/promises';
import type { Client, Input, Run } from '@runnel/client';
import { StartupError } from '@runnel/contracts';
import { harmless } from '@runnel/host';
import type { ConnectOptions } from '../connect';
import { indented, note, print, printJson } from '../output';
import { describeCall, waitsOf, type RunsWait } from '../waits';
import { withFiles } from './attachments';
import { runOptionsFor } from './model-choice';

export interface ChatOptions extends ConnectOptions {
  agent?: string;
  session?: string;
  file?: string[];
  model?: string;
  config?: string;
  ephemeral?: boolean;
}

/** One Ctrl-C arrives from the terminal, npm and the launcher alike. */
const SAME_PRESS_MS = 500;

/** One session at the terminal: a single answer, or a prompt that takes a message a line. */
export class Conversation {
  private cancel: (() => void) | undefined;
  private readonly leaving = new AbortController();
  private interruptedAt = -Infinity;
  private lines: Interface | undefined;

  constructor(private readonly options: ChatOptions) {
    process.on('SIGINT', this.interrupt);
    for (const signal of ['SIGTERM', 'SIGHUP', 'disconnect']) {
      process.on(signal, () => {
        this.cancel?.();
        this.leaving.abort();
      });
    }
  }

  async talk(client: Client, text: string | undefined): Promise<void> {
    if (this.leaving.signal.aborted) return;
    const { session: id, agent: agent_id, model, file = [] } = this.options;
    const choice = await runOptionsFor(client, model);
    const session = await client.createSession({ id, agent_id });
    if (session.agent_id !== (agent_id ?? session.agent_id))
      throw new StartupError(`that session is with the agent "${session.agent_id}"`);
    // The files go with the first message.
    const say = (words: string): Promise<Run> =>
      withFiles(client, words, file.splice(0), (input) =>
        this.ask(client, { ...choice, session_id: session.id, input }),
      );
    if (text === undefined) {
      await this.prompt(session.id, say);
      if (file.length > 0) note('No message was sent, and so neither was any file.');
      return;
    }
    const { status, error } = await say(text).finally(() => this.lines?.close());
    if (error) throw new StartupError(`the run failed with ${error.code}: ${error.message}`);
    if (status === 'cancelled') process.exitCode = 130;
  }

  private async prompt(id: string, say: (words: string) => Promise<Run>): Promise<void> {
    const lines = this.openLines();
    let open = true;
    lines.on('close', () => (open = false));
    const invite = (): void => {
      if (open && process.stdin.isTTY) lines.prompt();
    };
    note(`Session ${id}. Ctrl-C stops an answer, and Ctrl-D leaves.`);
    invite();
    for await (const line of lines) {
      const { error } = line.trim() ? await say(line) : { error: null };
      if (error) note(`The run failed with ${error.code}: ${error.message}`);
      invite();
    }
  }

  private openLines(): Interface {
    const { signal } = this.leaving;
    return (this.lines ??= createInterface({
      input: process.stdin,
      output: process.stderr,
      signal,
    }).on('SIGINT', this.interrupt));
  }

  private readonly interrupt = (): void => {
    if (performance.now() - this.interruptedAt < SAME_PRESS_MS) return;
    this.interruptedAt = performance.now();
    if (this.cancel) this.cancel();
    else this.leaving.abort();
  };

  private async ask(client: Client, request: Input<'StartRun'>): Promise<Run> {
    const { json } = this.options;
    const { promise: starting, resolve: onStart } = Promise.withResolvers<{ id: string }>();
    this.cancel = () => {
      starting.then((run) => client.cancelRun({ run_id: run.id })).catch(() => undefined);
    };
    const ended = new AbortController();
    const asked = new Set<string>();
    // The stream is read on meanwhile, since someone else may answer or cancel first.
    let answering = Promise.resolve();
    try {
      for await (const event of client.streamRun(request, { onStart })) {
        if (json) printJson(event);
        else if (event.type === 'message.delta' && event.data.kind === 'text')
          process.stdout.write(harmless(event.data.text));
        else if (event.type === 'message.discarded') print('\n[That attempt was discarded.]');
        if (event.type === 'run.paused')
          answering = answering
            .then(() => this.answerWaits(client, event.run_id ?? '', asked, ended.signal))
            .catch((error: unknown) => {
              if (!ended.signal.aborted) note((error as Error).message);
            });
      }
      const run = await client.getRun({ run_id: (await starting).id });
      if (!json) print(harmless(run.output.refusal ?? ''));
      return run;
    } finally {
      ended.abort();
      this.cancel = undefined;
    }
  }

  private async answerWaits(
    client: Client,
    runId: string,
    asked: Set<string>,
    signal: AbortSignal,
  ): Promise<void> {
    for (const wait of await waitsOf(client, runId)) {
      const { kind, run_id, call_id } = wait;
      if (asked.has(`${kind} ${call_id}`)) continue;
      asked.add(`${kind} ${call_id}`);
      if (!process.stdin.isTTY) {
        note(whatItWaitsFor(wait));
        continue;
      }
      const call = indented(describeCall(wait));
      const question = kind === 'approval' ? `Allow ${call}? [y/N] ` : `The result of ${call}: `;
      const typed = await this.openLines().question(`\n${question}`, { signal });
      const decision = /^\s*y(es)?\s*$/i.test(typed) ? 'approve' : 'deny';
      await (kind === 'approval'
        ? client.decideApproval({ run_id, call_id, decision })
        : client.submitToolResult({ run_id, call_id, output: typed }));
    }
  }
}

function whatItWaitsFor(wait: RunsWait): string {
  return wait.kind === 'approval'
    ? `The run waits for approval of ${describeCall(wait)}\nrunnel runs approve ${wait.run_id} ${wait.call_id}`
    : `The run waits for the result of ${describeCall(wait)}\nSend it to /v1/runs/${wait.run_id}/tool-results, with the call_id ${wait.call_id}.`;
}
