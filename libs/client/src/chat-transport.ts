import { messagesToSend, type ChatMessage } from './chat-messages';
import { chatChunks, type ChatStreamRequest } from './chat-stream';
import { Connection, type ClientOptions } from './connection';
import { RunnelApiError } from './errors';
import { backOff, isPassing } from './retry';
import { follow } from './stream';

export interface ChatTransportOptions extends Pick<ClientOptions, 'url' | 'key' | 'fetch'> {
  /** Run options, and a new chat's `agent_id`. */
  body?: object;
  /** The AI SDK's major version. 7 by default. */
  sdkVersion?: 5 | 6 | 7;
  /** Failed connections in a row before `useChat` gets the error. 12 by default, which is about half a minute. */
  maxReconnects?: number;
}

interface ChatCall {
  chatId: string;
  abortSignal?: AbortSignal;
  headers?: Record<string, string> | Headers;
  body?: object;
}

/** The two functions of `useChat` that bring a page up to date. */
export interface ChatPage<Message> {
  setMessages(messages: Message[]): void;
  resumeStream(): Promise<void>;
}

interface History<Message> {
  messages: Message[];
  answering: string | null;
  sequence: number;
}

/** What this page has of one chat. */
interface ChatState {
  /** The run whose answer the page lacks. */
  owed?: string;
  sequence: number;
  /** Settles when the page has read its open stream. */
  reading: Promise<void>;
  /** The run that `follow` brought it to. Its tools are for the page that asked. */
  watched?: string;
  /** The runs that it has streamed, or begun to. */
  runs: Set<string>;
}

const MAX_CHATS = 100;
const MAX_RUNS = 100;

/**
 * A transport for the AI SDK's `useChat`. It sends only what is new, and resumes by itself. Its
 * streams are typed as `never`, which fits the chunks of every version without depending on one.
 */
export class RunnelChatTransport {
  /** Tells the AI SDK that a resumed answer comes from its start. */
  readonly resumeStreamIsReplay = true;
  private readonly connection: Connection;
  private readonly chats = new Map<string, ChatState>();

  constructor(private readonly options: ChatTransportOptions) {
    this.connection = new Connection(options);
  }

  /** The messages for `useChat` to start from. An answer that is being written comes by `resume`. */
  async history<Message = never>(chatId: string, signal?: AbortSignal): Promise<Message[]> {
    const { messages, answering, sequence } = (await this.request(
      chatId,
      '',
      'GET',
      signal,
    )) as History<Message>;
    Object.assign(this.stateOf(chatId), { owed: answering ?? undefined, sequence });
    return messages;
  }

  /** Stops the answer. `useChat`'s own `stop()` only disconnects. */
  async cancel(chatId: string): Promise<void> {
    await this.request(chatId, '/cancel', 'POST');
  }

  async sendMessages(
    call: ChatCall & { messages: ChatMessage[]; trigger: string; messageId?: string },
  ): Promise<ReadableStream<never>> {
    const { chatId: id, trigger, messageId } = call;
    const messages = messagesToSend(
      call.messages,
      trigger === 'regenerate-message' || messageId !== undefined,
    );
    // With this id, the server takes a repeated request for a new answer as one.
    const request_id = crypto.getRandomValues(new Uint32Array(4)).join('-');
    const body = JSON.stringify({
      ...this.options.body,
      ...call.body,
      id,
      messages,
      trigger,
      messageId,
      request_id,
    });
    const stream = await this.open(call, { url: this.urlOf(''), body });
    if (!stream) throw new Error('The server sent no answer.');
    return stream;
  }

  reconnectToStream(call: ChatCall): Promise<ReadableStream<never> | null> {
    const url = this.urlOf(`/${encodeURIComponent(call.chatId)}/stream`);
    const { owed } = this.stateOf(call.chatId);
    if (owed) url.searchParams.set('run_id', owed);
    return this.open(call, { url });
  }

  /** Keeps a page level with what other tabs, or your backend, say in its chat. Gives the function that stops it. */
  follow<Message>(chatId: string, page: ChatPage<Message>): () => void {
    let stop: AbortController | undefined;
    const loop = async (signal: AbortSignal): Promise<void> => {
      for (let failures = 0; ; failures++) {
        // The chat does not exist until its first message, and the server may be away.
        const failure: unknown = await this.followOnce(chatId, page, signal).catch(
          (error: unknown) => error,
        );
        await backOff(Math.min(failures, 5), failure, signal);
      }
    };
    // A browser opens six connections to a host over HTTP/1.1, so a hidden tab gives its one back.
    const { document } = globalThis as { document?: EventTarget & { hidden: boolean } };
    const restart = (): void => {
      stop?.abort();
      stop = new AbortController();
      if (!document?.hidden) loop(stop.signal).catch(() => undefined);
    };
    document?.addEventListener('visibilitychange', restart);
    restart();
    return () => {
      document?.removeEventListener('visibilitychange', restart);
      stop?.abort();
    };
  }

  private async followOnce<Message>(
    chatId: string,
    page: ChatPage<Message>,
    signal: AbortSignal,
  ): Promise<void> {
    const state = this.stateOf(chatId);
    const url = `${this.baseUrl}/v1/sessions/${encodeURIComponent(chatId)}/stream`;
    const type = [
      'run.requested',
      'run.queued',
      'run.steered',
      'run.resumed',
      'session.message_removed',
    ];
    for await (const event of follow(this.connection, url, {
      after: state.sequence,
      type,
      signal,
    })) {
      if (
        (event.sequence ?? 0) <= state.sequence ||
        (event.type === 'run.requested' && event.data.parent_run_id)
      )
        continue;
      for (let reading; reading !== state.reading;) await (reading = state.reading);
      const isOwn = event.type !== 'run.steered' && state.runs.has(event.run_id ?? '');
      if (isOwn) continue;
      const { reading } = state;
      const messages = await this.history<Message>(chatId, signal);
      // A message that the user has sent meanwhile is not in this history, so it is read again.
      if (reading !== state.reading) {
        state.sequence = (event.sequence ?? 1) - 1;
        return;
      }
      page.setMessages(messages);
      state.watched = state.owed;
      if (state.owed) await page.resumeStream();
    }
  }

  private async open(
    call: ChatCall,
    first: Pick<ChatStreamRequest, 'url' | 'body'>,
  ): Promise<ReadableStream<never> | null> {
    const state = this.stateOf(call.chatId);
    const stop = new AbortController();
    const signal = call.abortSignal
      ? AbortSignal.any([call.abortSignal, stop.signal])
      : stop.signal;
    state.reading = new Promise((resolve) => {
      // The page takes the last chunks a moment after the stream has ended.
      signal.addEventListener('abort', () => setTimeout(resolve));
      if (signal.aborted) resolve();
    });
    const chunks = chatChunks(this.connection, {
      ...first,
      signal,
      resumeUrl: this.urlOf(`/${encodeURIComponent(call.chatId)}/stream`),
      headers: {
        ...Object.fromEntries(new Headers(call.headers) as unknown as Iterable<[string, string]>),
        ...(first.body && { 'content-type': 'application/json' }),
      },
      maxReconnects: this.maxReconnects,
    });
    const next = async (): ReturnType<typeof chunks.next> => {
      const result = await chunks.next().catch((error: unknown) => {
        stop.abort();
        throw error;
      });
      const chunk = result.done ? undefined : result.value;
      if (chunk?.type === 'start' && chunk.messageId) {
        state.owed = chunk.messageId;
        state.runs = new Set([...state.runs, chunk.messageId].slice(-MAX_RUNS));
      }
      if (chunk?.type === 'tool-input-available' && !first.body && state.watched === state.owed)
        chunk.providerExecuted = true;
      if (chunk?.type === 'finish' || chunk?.type === 'abort') {
        // A run that waits may be answered in another tab.
        if (chunk.finishReason === 'tool-calls') state.runs.delete(state.owed ?? '');
        state.owed = undefined;
      }
      if (!chunk || chunk.type === 'error') stop.abort();
      return result;
    };
    // A refusal rejects the call itself, as with the stock transport.
    const opening = await next();
    if (opening.done) return null;
    return new ReadableStream<never>({
      start: (controller) => {
        controller.enqueue(opening.value as never);
      },
      pull: async (controller) => {
        const result = await next();
        if (!result.done) controller.enqueue(result.value as never);
        if (result.done || result.value.type === 'error') controller.close();
      },
      cancel: () => {
        stop.abort();
      },
    });
  }

  private async request(
    chatId: string,
    path: string,
    method: string,
    signal?: AbortSignal,
  ): Promise<unknown> {
    const url = this.urlOf(`/${encodeURIComponent(chatId)}${path}`);
    for (let retry = 0; ; retry++) {
      try {
        const headers = { authorization: await this.connection.authorization() };
        return await (await this.connection.fetch(url, { method, headers, signal })).json();
      } catch (error) {
        const hasExpired = error instanceof RunnelApiError && error.status === 401 && retry === 0;
        if (
          signal?.aborted === true ||
          retry >= this.maxReconnects ||
          !(isPassing(error) || hasExpired)
        )
          throw error;
        await backOff(retry, error, signal);
      }
    }
  }

  private get baseUrl(): string {
    return this.options.url.replace(/\/+$/, '');
  }

  private get maxReconnects(): number {
    return this.options.maxReconnects ?? 12;
  }

  private urlOf(path: string): URL {
    return new URL(
      `${this.baseUrl}/v1/ai-sdk/v${this.options.sdkVersion ?? 7}/chat${path}?resumable=true`,
    );
  }

  private stateOf(chatId: string): ChatState {
    const state = this.chats.get(chatId) ?? {
      sequence: 0,
      reading: Promise.resolve(),
      runs: new Set(),
    };
    this.chats.delete(chatId);
    this.chats.set(chatId, state);
    const [oldest] = this.chats.keys();
    if (oldest !== undefined && this.chats.size > MAX_CHATS) this.chats.delete(oldest);
    return state;
  }
}
