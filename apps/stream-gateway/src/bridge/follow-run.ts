import { isEndUser, type Caller } from '@runnel/access';
import { publicFailure, RunnelError, type Failure } from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';
import {
  serveEvents,
  type Framing,
  type StreamOutcome,
  type ViewerStream,
} from '@runnel/streaming';
import type { FastifyReply } from 'fastify';
import { Bridge } from './bridge';

export interface Following {
  runId: string;
  /** A sequence that the client has seen the run up to. */
  after?: number;
  cursor?: string;
  /** Called once, when the client has the whole answer or will get no more. */
  onEnd?: (outcome: StreamOutcome) => void;
}

export function flagIn({ connection }: Bridge, header: string): boolean | undefined {
  const given = connection.header(header.toLowerCase())?.trim().toLowerCase();
  if (given === undefined) return undefined;
  if (['true', '1', 'false', '0'].includes(given)) return given === 'true' || given === '1';
  throw new RunnelError('invalid_request', `${header} must be true or false.`);
}

/** Whether hanging up stops the run. The request's header wins over `usual`. */
export function cancelsOnDisconnect(bridge: Bridge, usual: boolean): boolean {
  return flagIn(bridge, 'Runnel-Cancel-On-Disconnect') ?? usual;
}

/** Why a run gave no whole answer, if that was not its caller's own wish. */
export function failureOf({ record }: Run, reader: Caller): Failure | undefined {
  const { error, cancel_reason: reason } = record;
  if (error) return isEndUser(reader) ? publicFailure(error) : error;
  if (reason === 'session_ended')
    return { code: reason, message: 'The run was stopped, since its session has ended.' };
  return reason === 'timeout' || reason === 'policy'
    ? { code: reason, message: `The run was stopped by its ${reason}.` }
    : undefined;
}

async function watch(bridge: Bridge, following: Following): ReturnType<Bridge['watch']> {
  return bridge.watch(following.runId, following).catch((error: unknown) => {
    following.onEnd?.('dropped');
    throw error;
  });
}

/** Streams a run in a protocol's own words. */
export async function serveRun(
  bridge: Bridge,
  reply: FastifyReply,
  following: Following,
  translate: (run: Run, feed: ViewerStream['feed']) => Framing,
): Promise<void> {
  const { stream, run } = await watch(bridge, following);
  serveEvents(
    reply.header('runnel-run', run.record.id),
    stream,
    translate(run, stream.feed),
    following.onEnd,
  );
}

/** Waits for a run's end, for a client that reads its answer whole. */
export async function awaitRun(
  bridge: Bridge,
  reply: FastifyReply,
  following: Following,
): Promise<Run> {
  void reply.header('runnel-run', following.runId);
  const { stream, run } = await watch(bridge, following);
  const outcome = await new Promise<StreamOutcome>((end) => {
    stream.start({ translates: true, send: () => true, heartbeat: () => undefined, end });
    bridge.connection.onGone(() => {
      stream.close('disconnected');
    });
  });
  const why = stream.interruption;
  following.onEnd?.(outcome);
  if (outcome === 'shutdown')
    throw new RunnelError(
      'unavailable',
      'This replica is stopping. Retry with the same Idempotency-Key.',
    );
  if (why) throw why;
  if (outcome !== 'completed') throw new RunnelError('unavailable', 'The caller has gone.');
  return run;
}
