import { randomUUID } from 'node:crypto';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import {
  StreamableHTTPClientTransport,
  StreamableHTTPError,
} from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import {
  ErrorCode,
  McpError,
  ResultSchema,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js';
import {
  messageOf,
  VERSION,
  type JsonObject,
  type McpServerConfig,
  type ToolCallContext,
} from '@runnel/contracts';
import { fetchOutside } from '@runnel/outbound';
import { NotSent, OutcomeUnknown, type OutputWithImages } from '../tool';
import { CallResult, listingOfTools, outputOfResult, ToolPage, type Listing } from './mcp-results';

const CONNECT_TIMEOUT_MS = 30_000;
/** A stateless server cannot say that its tools have changed. */
const LISTING_MS = 10_000;
const MAX_TOOL_PAGES = 20;
const STDERR_LENGTH = 600;
const UNANSWERED: number[] = [ErrorCode.ConnectionClosed, ErrorCode.RequestTimeout];
/** Ties a request's stream to its call, in `_meta`. */
const TICKET = 'runnel/request_id';

/** One session with one server. It is given up at the first fault of its transport. */
export class McpConnection {
  isOpen = true;
  private readonly client = new Client({ name: 'runnel', version: VERSION });
  private readonly calls = new Map<
    string,
    { cut: AbortController; isResumable: boolean; traceparent?: string }
  >();
  private inFlight = 0;
  private listing: { at: number; tools: Promise<Listing> } | undefined;
  private stderr = '';

  private constructor(private readonly config: McpServerConfig) {
    this.client.onclose = (): void => {
      this.isOpen = false;
    };
    this.client.onerror = ({ message }): void => {
      if (/Failed to (reconnect|open SSE)|Maximum reconnection/.test(message))
        for (const call of this.calls.values()) if (call.isResumable) call.cut.abort();
    };
    this.client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      this.listing = undefined;
    });
  }

  static async open(config: McpServerConfig): Promise<McpConnection> {
    const { command = '', args, env, cwd, url, headers } = config;
    const connection = new McpConnection(config);
    // The SDK gives a child only harmless variables, such as PATH and HOME, beside those in `env`.
    const transport = url
      ? new StreamableHTTPClientTransport(new URL(url), {
          requestInit: { headers, redirect: 'error' },
          fetch: connection.watchedFetch,
        })
      : new StdioClientTransport({ command, args, env, cwd, stderr: 'pipe' });
    if (transport instanceof StdioClientTransport)
      transport.stderr?.on('data', (chunk: Buffer) => {
        connection.stderr = (connection.stderr + chunk.toString()).slice(-STDERR_LENGTH);
      });
    try {
      await connection.client.connect(transport, { timeout: CONNECT_TIMEOUT_MS });
      return connection;
    } catch (error) {
      const isSlow =
        error instanceof McpError && error.code === (ErrorCode.RequestTimeout as number);
      throw new NotSent(connection.describe(error), isSlow);
    }
  }

  tools(): Promise<Listing> {
    if (this.listing && performance.now() - this.listing.at < LISTING_MS) return this.listing.tools;
    const tools = this.guarded(async () => {
      const listed: unknown[] = [];
      let cursor: string | undefined;
      for (let page = 0; page === 0 || (cursor && page < MAX_TOOL_PAGES); page++) {
        const next = await this.client.request(
          { method: 'tools/list', params: { cursor } },
          ToolPage,
          { timeout: CONNECT_TIMEOUT_MS },
        );
        listed.push(...next.tools);
        cursor = next.nextCursor ?? undefined;
      }
      return listingOfTools(listed);
    });
    this.listing = { at: performance.now(), tools };
    tools.catch(() => (this.listing = undefined));
    return tools;
  }

  async call(
    name: string,
    input: JsonObject,
    context: ToolCallContext & { traceparent?: string },
  ): Promise<OutputWithImages> {
    const ticket = randomUUID();
    const call = {
      cut: new AbortController(),
      isResumable: false,
      traceparent: context.traceparent,
    };
    const _meta = {
      'runnel/tenant': context.tenant,
      'runnel/user_id': context.userId ?? null,
      'runnel/session_id': context.sessionId,
      'runnel/run_id': context.runId,
      'runnel/call_id': context.callId,
      traceparent: context.traceparent,
      [TICKET]: ticket,
    };
    const signal = AbortSignal.any([context.signal, call.cut.signal]);
    const options = {
      signal,
      timeout: this.config.timeout_ms,
      onresumptiontoken: () => (call.isResumable = true),
    };
    this.calls.set(ticket, call);
    try {
      const result = await this.guarded(() =>
        this.client.request(
          { method: 'tools/call', params: { name, arguments: input, _meta } },
          CallResult,
          options,
        ),
      );
      const output = outputOfResult(result);
      if (result.isError) throw new Error(output.text || 'The tool failed.');
      return output;
    } catch (error) {
      if (!call.cut.signal.aborted) throw error;
      // The server may be gone, so its tools are asked for again.
      this.listing = undefined;
      throw new OutcomeUnknown('the connection was cut before the answer');
    } finally {
      this.calls.delete(ticket);
    }
  }

  request(method: string, params: JsonObject | undefined): Promise<JsonObject> {
    return this.guarded(() => this.client.request({ method, params }, ResultSchema));
  }

  async close(): Promise<void> {
    this.isOpen = false;
    await this.client.close();
  }

  /** The SDK would wait out a call's whole time after its stream has ended without an answer. */
  private readonly watchedFetch = async (
    url: string | URL,
    init?: RequestInit,
  ): Promise<Response> => {
    const sent = typeof init?.body === 'string' ? init.body : '';
    const call = [...this.calls].find(([ticket]) => sent.includes(ticket, sent.length - 200))?.[1];
    const headers = new Headers(init?.headers);
    if (call?.traceparent) headers.set('traceparent', call.traceparent);
    const response = await fetchOutside(url, { ...init, headers });
    if (!call || !response.body || !response.headers.get('content-type')?.includes('event-stream'))
      return response;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
    // What the stream still holds reaches the SDK before the next turn of the event loop.
    const cut = (): void =>
      void setImmediate(() => {
        if ([...this.calls.values()].includes(call)) call.cut.abort();
      });
    // A server may close a stream on purpose, for the SDK to resume it.
    response.body.pipeTo(writable).then(
      () =>
        setImmediate(() => {
          if (!call.isResumable) cut();
        }),
      cut,
    );
    return new Response(readable, response);
  };

  private async guarded<Result>(send: () => Promise<Result>): Promise<Result> {
    this.inFlight += 1;
    try {
      return await send();
    } catch (error) {
      if (error instanceof McpError && !UNANSWERED.includes(error.code)) throw error;
      if (!(error instanceof McpError) && !(error instanceof DOMException)) this.isOpen = false;
      throw wasTurnedAway(error)
        ? new NotSent(this.describe(error))
        : new OutcomeUnknown(this.describe(error));
    } finally {
      // Other runs' calls on this connection may still be answered.
      if (--this.inFlight === 0 && !this.isOpen) void this.close();
    }
  }

  private describe(error: unknown): string {
    const status =
      error instanceof StreamableHTTPError && (error.code ?? 0) > 0 ? `HTTP ${error.code}: ` : '';
    const cause = error instanceof TypeError && error.cause ? `: ${messageOf(error.cause)}` : '';
    const last =
      this.stderr.trim() && !this.isOpen
        ? ` Its last output was: ${this.stderr.trim().toWellFormed()}`
        : '';
    return `${status}${messageOf(error).slice(0, 300)}${cause}.${last}`;
  }
}

/** A server that has restarted refuses the old session with a 404, and the reference servers with a 400. */
function wasTurnedAway(error: unknown): boolean {
  if (error instanceof StreamableHTTPError) return [400, 401, 403, 404].includes(error.code ?? 0);
  const { cause, message } = error as { cause?: { code?: string }; message?: string };
  return cause?.code === 'ECONNREFUSED' || message === 'Not connected';
}
