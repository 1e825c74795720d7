import { RunnelApiError } from './errors';
import { ROUTES, type Operations } from './generated/api';
import { backOff, isPassing, isThrottled } from './retry';

export interface ClientOptions {
  /** Such as `http://127.0.0.1:8470`. */
  url: string;
  /** An API key or a user token. A function is asked before each request, so it can renew one. */
  key: string | (() => string | Promise<string>);
  /** Retries after a request's first try. 5 by default. */
  maxRetries?: number;
  /** For each try, beyond any `wait_ms`. 30 s by default. */
  timeoutMs?: number;
  fetch?: typeof fetch;
}

export interface CallOptions {
  signal?: AbortSignal;
  /** Makes a command safe to repeat across your own restarts. Without it, each call gets its own. */
  idempotencyKey?: string;
  traceparent?: string;
  timeoutMs?: number;
}

export type OperationName = keyof Operations;
export type Input<Name extends OperationName> = Operations[Name]['input'];
export type Output<Name extends OperationName> = Operations[Name]['output'];

/** Commands without an idempotency key that would make a second resource if repeated. */
const UNREPEATABLE: OperationName[] = ['CreateKey', 'CreateConsumer', 'CreateWebhook'];
const DEFAULT_DRAIN_MS = 60_000;

/** Sends requests, and repeats those that are safe to repeat. */
export class Connection {
  constructor(private readonly options: ClientOptions) {}

  async call<Name extends OperationName>(
    name: Name,
    input: Input<Name>,
    options: CallOptions = {},
  ): Promise<Output<Name>> {
    const { method } = ROUTES[name];
    const { url, body, headers } = this.request(name, input, options);
    const { timeoutMs = 30_000 } = { ...this.options, ...options };
    const waitMs =
      (input as { wait_ms?: number }).wait_ms ?? (name === 'DrainSession' ? DEFAULT_DRAIN_MS : 0);
    for (let retry = 0; ; retry++) {
      const timeout = AbortSignal.timeout(timeoutMs + waitMs);
      const signal = options.signal ? AbortSignal.any([options.signal, timeout]) : timeout;
      const authorization = await this.authorization();
      try {
        const response = await this.fetch(url, {
          method,
          body,
          headers: { ...headers, authorization },
          signal,
        });
        return (await (name === 'GetArtifact' || name === 'GetFileContent'
          ? artifactOf(response)
          : bodyOf(response))) as Output<Name>;
      } catch (error) {
        await this.beforeRetry(name, retry, error, options.signal);
      }
    }
  }

  /** A command's request, whose idempotency key stays the same for every try. */
  request<Name extends OperationName>(
    name: Name,
    input: Input<Name>,
    options: CallOptions,
  ): { url: URL; body?: string; headers: Record<string, string> } {
    const { url, body } = this.address(name, input);
    const headers = {
      ...(body && { 'content-type': 'application/json' }),
      ...(ROUTES[name].keyed && { 'idempotency-key': options.idempotencyKey ?? randomKey() }),
      ...(options.traceparent && { traceparent: options.traceparent }),
    };
    return { url, body, headers };
  }

  /** Waits for the next try, or throws the error if there is to be none. */
  async beforeRetry(
    name: OperationName,
    retry: number,
    error: unknown,
    signal?: AbortSignal,
  ): Promise<void> {
    const safe = isThrottled(error) || (isPassing(error) && !UNREPEATABLE.includes(name));
    if (!safe || retry >= (this.options.maxRetries ?? 5) || signal?.aborted) throw error;
    await backOff(retry, error, signal);
  }

  async authorization(): Promise<string> {
    const { key } = this.options;
    return `Bearer ${typeof key === 'string' ? key : await key()}`;
  }

  async fetch(url: URL, init: RequestInit): Promise<Response> {
    const response = await (this.options.fetch ?? fetch)(url, init);
    if (!response.ok) throw await RunnelApiError.from(response);
    return response;
  }

  private address(name: OperationName, input: object): { url: URL; body?: string } {
    const { method, path, query } = ROUTES[name];
    const fields = new Map<string, unknown>(
      Object.entries(input).filter(([, value]) => value !== undefined),
    );
    const filled = path.replace(/\{(\w+)\}/g, (_, field: string) => {
      const given = fields.get(field);
      const id = Number.isInteger(given) ? String(given) : given;
      // URLs resolve "." and ".." away, so the request would reach another route.
      if (typeof id !== 'string' || /^\.{0,2}$/.test(id))
        throw new TypeError(`${field} cannot stand in a URL: ${String(id)}`);
      fields.delete(field);
      return encodeURIComponent(id);
    });
    const url = new URL(this.options.url.replace(/\/+$/, '') + filled);
    const hasBody = method !== 'GET' && method !== 'DELETE';
    for (const [field, value] of fields) {
      if (hasBody && !(query as readonly string[]).includes(field)) continue;
      url.searchParams.set(field, Array.isArray(value) ? JSON.stringify(value) : String(value));
      if (Array.isArray(value) && value.length === 0) url.searchParams.delete(field);
      fields.delete(field);
    }
    return { url, body: hasBody ? JSON.stringify(Object.fromEntries(fields)) : undefined };
  }
}

/** `crypto.randomUUID` is missing on pages that are not served securely. */
function randomKey(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(4)), (word) => word.toString(36)).join(
    '-',
  );
}

async function bodyOf(response: Response): Promise<unknown> {
  if (!response.headers.get('content-type')?.startsWith('text/csv')) return response.json();
  return { data: [], next_cursor: response.headers.get('next-cursor'), csv: await response.text() };
}

async function artifactOf(response: Response): Promise<Output<'GetArtifact'>> {
  const bytes = new Uint8Array(await response.arrayBuffer());
  let binary = '';
  for (let at = 0; at < bytes.length; at += 8192)
    binary += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return { media_type: response.headers.get('content-type') ?? '', data: btoa(binary) };
}
