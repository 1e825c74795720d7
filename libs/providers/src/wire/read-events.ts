import type { IncomingMessage } from 'node:http';
import { messageOf, type JsonObject } from '@runnel/contracts';
import { isObject, parseModelJson } from '@runnel/json';
import { createParser } from 'eventsource-parser';
import type { Answer } from '../answer';
import type { CallOptions, Ending } from '../provider';
import { asProviderError, errorFrom, ProviderError } from '../provider-error';
import { exchange, type Endpoint } from './exchange';

const OPENING_LENGTH = 4096;

/** Folds one protocol's events into an answer. */
export interface StreamFold<Event> {
  /** Gives the ending if this event is the last one, and throws if it is an error. */
  take(event: Event, name: string | undefined): Ending | undefined;
  /** The stream is over without such an event: gives the ending if the answer is whole anyway. */
  atClose?(): Ending | undefined;
  /** Takes the JSON of a server that has not streamed: a whole answer, or an error. */
  takeWhole(body: JsonObject): Ending | undefined;
}

/** How long a finished response may stay open before its connection is given up. */
const LINGER_MS = 1000;

/** Posts the request that `build` makes, then folds the server-sent events of its response. */
export async function streamCall<Event>(
  endpoint: Endpoint,
  build: () => object,
  fold: StreamFold<Event>,
  answer: Answer,
  options: CallOptions,
): Promise<Ending> {
  try {
    const body = await exchange(endpoint, answer.sent(build()), options.signal, answer.traffic);
    return await readEvents(body, fold, answer, options);
  } catch (error) {
    options.signal.throwIfAborted();
    throw asProviderError(error);
  }
}

function readEvents<Event>(
  body: IncomingMessage,
  fold: StreamFold<Event>,
  answer: Answer,
  options: CallOptions,
): Promise<Ending> {
  const { promise, resolve, reject } = Promise.withResolvers<Ending>();
  let over = false;
  let events = 0;
  let bytes = 0;

  const end = (ending: Ending | undefined): void => {
    if (!ending) throw cutShort(body, events);
    over = true;
    resolve(ending);
    if (body.complete) return;
    const timer = setTimeout(() => body.destroy(), LINGER_MS).unref();
    body.once('close', () => {
      clearTimeout(timer);
    });
  };
  const guarded = (step: (chunk: string) => void) => {
    return (chunk = ''): void => {
      if (over) return;
      try {
        step(chunk);
      } catch (error) {
        over = true;
        body.destroy();
        const unreadable = `cannot read the stream: ${messageOf(error)}`;
        reject(
          error instanceof ProviderError
            ? error
            : new ProviderError('provider_bad_response', unreadable),
        );
      }
    };
  };
  // A ping shows only that the connection is alive, which is progress while the model is known to be at work.
  const onPing = (): void => {
    if (answer.isBusy) options.onProgress();
  };
  const parser = createParser({
    onComment: onPing,
    onEvent: ({ event: name, data }) => {
      if (over || data === '') return;
      answer.traffic?.note(data);
      if (name === 'ping') {
        onPing();
        return;
      }
      events += 1;
      if (data === '[DONE]') {
        end(fold.atClose?.());
        return;
      }
      const ending = fold.take(parsePayload(data) as Event, name);
      options.onProgress();
      if (ending) end(ending);
    },
  });
  let whole: string | undefined;
  let opening = '';
  const onClose = guarded(() => {
    if (whole !== undefined && body.complete) {
      answer.traffic?.note(whole);
      const json: unknown = whole.trimStart().startsWith('[')
        ? (parseModelJson(whole) as unknown[] | undefined)?.[0]
        : parsePayload(whole);
      if (isObject(json) && json.error) throw errorFrom(json);
      end(isObject(json) ? fold.takeWhole(json) : undefined);
      return;
    }
    // A page in place of a stream, such as a proxy's, is what a reader of the record wants to see.
    if (events === 0 && opening) answer.traffic?.note(opening);
    // An unfinished last line is a cut, whatever came before it.
    if (!body.complete || !atBoundary) throw cutShort(body, events);
    parser.feed('\n\n');
    if (!over) end(fold.atClose?.());
  });
  let atBoundary = true;

  body.setEncoding('utf8');
  body.on(
    'data',
    guarded((chunk) => {
      if (bytes === 0 && /^\s*[[{]/.test(chunk)) whole = '';
      if (bytes < OPENING_LENGTH) opening += chunk.slice(0, OPENING_LENGTH - bytes);
      bytes += chunk.length;
      if (bytes > options.maxBytes) throw new Error('it is over limits.answer_bytes');
      atBoundary = /(\n|\r|\[DONE\])$/.test(chunk.slice(-6));
      if (whole === undefined) parser.feed(chunk);
      else whole += chunk;
    }),
  );
  body.on('close', onClose);
  if (body.destroyed) onClose();
  return promise;
}

function parsePayload(data: string): object {
  let payload: unknown;
  try {
    payload = JSON.parse(data);
  } catch {
    // The parser's own message would quote the line, which is the user's content.
    throw new Error('an event is not valid JSON');
  }
  if (!isObject(payload)) throw new Error('an event is not a JSON object');
  return payload;
}

function cutShort(body: IncomingMessage, events: number): ProviderError {
  const type = body.headers['content-type'] ?? 'no content type';
  return events === 0 && !type.includes('event-stream')
    ? new ProviderError(
        'provider_bad_response',
        `got ${type}, not an event stream. Check base_url.`,
      )
    : new ProviderError('provider_stream_cut', 'the stream ended before its final event');
}
