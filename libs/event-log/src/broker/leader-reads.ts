import { JetStreamApiCodes } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Broker } from './broker';
import { trustedInfo } from './log-watch';
import type { Delivered } from './recent-appends';
import { isApiError } from './streams';
import { oldLeaderAnswered } from './unavailable';

/** A message as the JetStream API gives it, with its body and headers in base64. */
export interface RawMessage {
  seq: number;
  subject: string;
  time: string;
  data?: string;
  hdrs?: string;
}

export type Start = { seq: number } | { start_time: Date };
type Query = (Start & { next_by_subj?: string }) | { last_by_subj: string };

/** How many positions are asked for at once. */
const WINDOW = 32;

export function deliveredOf({ seq, subject, data = '' }: RawMessage): Delivered {
  return { position: seq, subject, json: Buffer.from(data, 'base64').toString() };
}

export function headerTextOf({ hdrs = '' }: RawMessage): string {
  return Buffer.from(hdrs, 'base64').toString();
}

/** Gives the answer of the first server that takes itself for the stream's leader. */
async function firstAnswer(
  { watch, gates, requests }: Broker,
  query: Query,
  stream: string,
): Promise<RawMessage | undefined> {
  try {
    const { message } = await gates.message(() =>
      requests.send<{ message: RawMessage }>(
        `$JS.API.STREAM.MSG.GET.${stream}`,
        JSON.stringify(query),
      ),
    );
    if (stream === LOG_STREAM) watch.noteStored(message.seq);
    return message;
  } catch (error) {
    if (isApiError(error, JetStreamApiCodes.NoMessageFound)) return undefined;
    throw error;
  }
}

function checkedInfo(
  broker: Broker,
  stream: string,
  subjects?: Parameters<typeof trustedInfo>[2],
): ReturnType<typeof trustedInfo> {
  return broker.ask(() =>
    broker.gates.message(() => trustedInfo(broker.requests, stream, subjects)),
  );
}

/** How many messages the log has under each of one resource's subjects. */
export async function countEvents(
  broker: Broker,
  subjects_filter: string,
): Promise<Record<string, number>> {
  return (await checkedInfo(broker, LOG_STREAM, { subjects_filter })).state.subjects ?? {};
}

export async function countSubjects(
  broker: Broker,
  stream: string,
  subjects_filter: string,
): Promise<number> {
  // The offset keeps their names out of the answer.
  return (await checkedInfo(broker, stream, { subjects_filter, offset: 2 ** 31 })).total;
}

/** An old leader lacks the latest messages, so "none" is believed only if the stream's state says so too. */
async function checkNone(
  broker: Broker,
  query: Query,
  stream: string,
): Promise<RawMessage | undefined> {
  const filter = 'last_by_subj' in query ? query.last_by_subj : query.next_by_subj;
  const seq = 'seq' in query ? query.seq : 1;
  if (filter === undefined || filter === '>') {
    const { state } = await checkedInfo(broker, stream);
    if (state.messages === 0 || state.last_seq < seq) return undefined;
  } else if ((await countSubjects(broker, stream, filter)) === 0) {
    return undefined;
  }
  // Only a later message proves that the one at a position has been erased.
  const found = await firstAnswer(broker, filter ? query : { seq, next_by_subj: '>' }, stream);
  if (!found) throw oldLeaderAnswered();
  return filter || found.seq === seq ? found : undefined;
}

/** Asks a stream's leader for one message. An old leader's "none" passes, which suits a reader that may lag. */
export function fromAnyLeader(
  broker: Broker,
  query: Query,
  stream: string,
): Promise<RawMessage | undefined> {
  return broker.ask(async () => {
    if (stream === LOG_STREAM && broker.watch.doubtMs > 0) await broker.watch.refresh();
    return firstAnswer(broker, query, stream);
  });
}

/**
 * Asks a stream's leader for one message. While there may be an old leader, the last of a subject can be an earlier
 * one, and asking for the next of a subject after its last is refused.
 */
export async function fromLeader(
  broker: Broker,
  query: Query,
  stream = LOG_STREAM,
): Promise<RawMessage | undefined> {
  const isInDoubt = broker.mayHaveOldLeader;
  const message = await fromAnyLeader(broker, query, stream);
  return message ?? (isInDoubt ? broker.ask(() => checkNone(broker, query, stream)) : undefined);
}

async function delivered(broker: Broker, query: Query): Promise<Delivered | undefined> {
  const message = await fromLeader(broker, query);
  return message && deliveredOf(message);
}

export function lastMessage(broker: Broker, subject: string): Promise<Delivered | undefined> {
  return delivered(broker, { last_by_subj: subject });
}

/** The first matching message at or after a position. The server holds appends back until it has found one. */
export function nextMessage(
  broker: Broker,
  subject: string,
  seq: number,
): Promise<Delivered | undefined> {
  return delivered(broker, { seq, next_by_subj: subject });
}

export function messageAt(broker: Broker, seq: number): Promise<Delivered | undefined> {
  return delivered(broker, { seq });
}

/** The log's next few messages from a position up to another, each by a request that costs the server no search. */
export async function nextFew(
  broker: Broker,
  from: number,
  through: number,
): Promise<RawMessage[]> {
  if (from > through) return [];
  const length = Math.min(WINDOW, through - from + 1);
  const asked = Array.from({ length }, (_, at) => fromLeader(broker, { seq: from + at }));
  const found = (await Promise.all(asked)).filter((message) => message !== undefined);
  if (found.length > 0) return found;
  const next = await fromLeader(broker, { seq: from + length, next_by_subj: '>' });
  return next && next.seq <= through ? [next] : [];
}
