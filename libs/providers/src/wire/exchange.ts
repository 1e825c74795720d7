import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { agentFor, withoutProxyUrl } from '@runnel/outbound';
import { isLight, jsonBuffers } from '@runnel/pacing';

const MAX_ERROR_BYTES = 64 * 1024;

/**
 * The SDKs add headers from the environment, such as an organisation, for any base URL. Only
 * these of theirs go out.
 */
const SDK_HEADERS = ['accept', 'content-type', 'user-agent', 'anthropic-version'];

/** One request that an SDK builds and judges, but whose streamed body we read ourselves. */
export interface Exchange {
  headers: Record<string, string>;
  signal: AbortSignal;
  /** Sent in place of the body that the SDK has made. */
  largeRequest?: Buffer[];
  body?: IncomingMessage;
  /** The body of a refusal, of which the SDKs keep only the usual shape. */
  refusal?: string;
}

/** The per-request options that tie an SDK call to its exchange. */
export function through(exchange: Exchange): { fetchOptions: object } {
  return { fetchOptions: { exchange } };
}

/** An SDK serialises its whole request at once. So it gets only the head of a large one, and the exchange the rest. */
export async function bodyForSdk<Body extends { model?: string }>(
  exchange: Exchange,
  body: Body,
): Promise<Body> {
  if (isLight(body)) return body;
  exchange.largeRequest = await jsonBuffers(body);
  return { model: body.model, stream: true } as unknown as Body;
}

/**
 * The `fetch` of both SDKs. It follows no redirect, and leaves a successful body as a Node
 * stream, so that a token meets no web stream and no promise.
 */
export async function leanFetch(
  url: string | URL | Request,
  init?: RequestInit,
): Promise<Response> {
  const { exchange, method, body, headers: given } = init as RequestInit & { exchange: Exchange };
  const sdkHeaders = new Headers(given);
  const headers: Record<string, string> = {};
  for (const name of SDK_HEADERS) {
    const value = sdkHeaders.get(name);
    if (value) headers[name] = value;
  }
  Object.assign(headers, exchange.headers);
  const target = new URL(url instanceof Request ? url.url : url);
  const response = await send(
    target,
    { method, headers, signal: exchange.signal },
    exchange.largeRequest ? Buffer.concat(exchange.largeRequest) : (body as string),
  );
  const status = response.statusCode ?? 0;
  if (status === 200) {
    exchange.body = response;
    return new Response(null, { status });
  }
  const passed = ['retry-after', 'retry-after-ms', 'content-type'].flatMap((name) => {
    const value = response.headers[name];
    return typeof value === 'string' ? [[name, value] as [string, string]] : [];
  });
  // Any other success holds no stream, and `Response` refuses statuses that HTTP has not defined.
  const failure = status >= 300 && status < 600 && status !== 304 ? status : 502;
  exchange.refusal = await readCapped(response);
  return new Response(exchange.refusal, { status: failure, headers: passed });
}

interface SendOptions {
  method?: string;
  headers: Record<string, string>;
  signal: AbortSignal;
}

function send(
  url: URL,
  options: SendOptions,
  body: string | Buffer | undefined,
  resent = false,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    let answered = false;
    const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
      ...options,
      agent: agentFor(url),
    });
    request.on('response', (response) => {
      answered = true;
      // The response's reader arrives a few ticks later, and finds any error on the stream itself.
      response.on('error', () => undefined);
      resolve(response);
    });
    request.on('error', (error: NodeJS.ErrnoException) => {
      // The server may close a kept-alive connection just as we reuse it.
      const stale = !answered && !resent && request.reusedSocket && error.code === 'ECONNRESET';
      if (stale) resolve(send(url, options, body, true));
      else reject(withoutProxyUrl(error));
    });
    request.end(body);
  });
}

async function readCapped(response: IncomingMessage): Promise<string> {
  let text = '';
  response.setEncoding('utf8');
  try {
    for await (const chunk of response) {
      text += chunk as string;
      if (text.length > MAX_ERROR_BYTES) break;
    }
  } catch {
    // The status is enough to judge by.
  }
  return text;
}
