import { RunnelError, type StreamEvent } from '@runnel/contracts';
import type { Viewer } from './domain/viewer';
import type { SessionFeed } from './session-feed';
import type { FeedHandle } from './session-feeds';

export type StreamOutcome = 'completed' | 'disconnected' | 'dropped' | 'revoked' | 'shutdown';

/** Why a stream has ended before its run, for a protocol that has to say so. */
export function interruptionOf(outcome: StreamOutcome): RunnelError | undefined {
  if (outcome === 'completed' || outcome === 'disconnected') return undefined;
  if (outcome === 'revoked')
    return new RunnelError(
      'unauthenticated',
      'The key or token has expired or been revoked. Resume with a new one.',
    );
  const cause =
    outcome === 'dropped' ? 'The reader fell too far behind' : 'This replica is stopping';
  return new RunnelError('unavailable', `${cause}, and the run goes on. Resume its stream.`);
}

/** One protocol's way to a viewer. */
export interface Sink {
  /** The protocol words events its own way, so it is given no JSON of them. */
  readonly translates?: boolean;
  /** Says false when the connection's buffer is full; `resume` the stream when it has drained. */
  send(event: StreamEvent, json: string, cursor: string): boolean;
  heartbeat(): void;
  end(outcome: StreamOutcome, cursor: string): void;
}

export interface StreamHooks {
  bufferBytes: number;
  onFirstToken(): void;
  onClose(outcome: StreamOutcome): void;
}

/** A viewer that has not read for this many heartbeats is taken for gone. */
const MAX_BLOCKED_BEATS = 6;

/** Sends one viewer its tokens. Nothing is queued for it: it reads on from the shared feed. */
export class ViewerStream {
  private sink: Sink | undefined;
  private blocked:
    { liveBytes: number; logBytes: number; behind: number; beats: number } | undefined;
  private sawToken = false;
  private closed: StreamOutcome | undefined;

  constructor(
    private readonly handle: FeedHandle,
    private readonly viewer: Viewer,
    private readonly hooks: StreamHooks,
  ) {}

  get feed(): SessionFeed {
    return this.handle.feed;
  }

  /** The viewer already has the run's terminal event. */
  get finished(): boolean {
    return this.viewer.finished;
  }

  /** Why it has closed without its run's end, if the viewer is still there to be told. */
  get interruption(): RunnelError | undefined {
    if (this.closed === 'completed' && this.feed.session.erased)
      return new RunnelError('session_ended', 'The session was erased.');
    return this.closed && interruptionOf(this.closed);
  }

  start(sink: Sink): void {
    this.sink = sink;
    if (this.closed) {
      sink.end(this.closed, this.viewer.cursor);
      return;
    }
    this.feed.listeners.add(this.pump);
    this.pump();
  }

  resume(): void {
    this.blocked = undefined;
    this.pump();
  }

  heartbeat(): void {
    if (!this.blocked) this.sink?.heartbeat();
    else if (++this.blocked.beats >= MAX_BLOCKED_BEATS) this.close('dropped');
  }

  close(outcome: StreamOutcome): void {
    if (this.closed) return;
    this.closed = outcome;
    this.feed.listeners.delete(this.pump);
    this.sink?.end(outcome, this.viewer.cursor);
    this.hooks.onClose(outcome);
    this.handle.release();
  }

  /** A long answer ends in a few events of its whole size. Those arrive at once, however fast the viewer reads. */
  private isTooFarBehind(): boolean {
    const {
      blocked,
      feed: { liveBytes, journal },
      hooks: { bufferBytes },
    } = this;
    if (!blocked) return false;
    blocked.behind +=
      liveBytes - blocked.liveBytes + Math.min(journal.bytes - blocked.logBytes, bufferBytes / 4);
    blocked.liveBytes = liveBytes;
    blocked.logBytes = journal.bytes;
    return blocked.behind > bufferBytes;
  }

  private readonly pump = (): void => {
    const { feed, sink, viewer } = this;
    if (!sink) return;
    if (this.isTooFarBehind()) this.close('dropped');
    while (!this.blocked && !this.closed) {
      const event = viewer.next();
      if (!event) break;
      if (!sink.send(event, sink.translates ? '' : feed.jsonOf(event), viewer.cursor))
        this.blocked = {
          liveBytes: feed.liveBytes,
          logBytes: feed.journal.bytes,
          behind: 0,
          beats: 0,
        };
      if (this.sawToken || event.type !== 'message.delta') continue;
      this.sawToken = true;
      this.hooks.onFirstToken();
    }
    if (viewer.finished) this.close('completed');
  };
}
