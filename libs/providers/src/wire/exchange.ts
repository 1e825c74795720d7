import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { VERSION } from '@runnel/contracts';
import { parseModelJson } from '@runnel/json';
import { agentFor, withoutProxyUrl } from '@runnel/outbound';
import { isLight, jsonBuffers } from '@runnel/pacing';
import { errorFrom } from '../provider-error';
import type { Traffic } from '../traffic';

const MAX_ERROR_BYTES = 64 * 1024;

export interface Endpoint {
  url: URL;
  headers: Record<string, string>;
}

/** The base URL keeps its query, where Azure has the version of its API. */
export function urlUnder(baseUrl: string, path: string): URL {
  const url = new URL(baseUrl);
  url.pathname = url.pathname.replace(/\/$/, '') + path;
  return url;
}

/**
 * Posts a body as JSON, or sends a GET without one, and throws a refusal. It follows no redirect, and
 * leaves the answer as a Node stream, so that a token meets no web stream and no promise.
 */
export async function exchange(
  { url, headers: own }: Endpoint,
  body: object | undefined,
  signal: AbortSignal,
  traffic?: Traffic,
): Promise<IncomingMessage> {
  const headers = {
    accept: 'application/json',
    'user-agent': `Runnel/${VERSION}`,
    ...(body && { 'content-type': 'application/json' }),
    ...own,
  };
  const json =
    body && (isLight(body) ? JSON.stringify(body) : Buffer.concat(await jsonBuffers(body)));
  const response = await send(url, { method: body ? 'POST' : 'GET', headers, signal }, json);
  const status = response.statusCode ?? 0;
  if (status === 200) return response;

  const refusal = await readCapped(response);
  if (refusal) traffic?.note(refusal);
  const waits = ['retry-after', 'retry-after-ms'].flatMap((name) => {
    const value = response.headers[name];
    return typeof value === 'string' ? [[name, value] as [string, string]] : [];
  });
  // Any other success holds no stream, and so counts as a bad gateway's answer.
  const failure = status >= 300 && status < 600 && status !== 304 ? status : 502;
  throw errorFrom(parseModelJson(refusal) ?? (refusal || 'no body'), failure, new Headers(waits));
}

interface SendOptions {
  method: string;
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
  return text.replace(/^\uFEFF/, '');
}
