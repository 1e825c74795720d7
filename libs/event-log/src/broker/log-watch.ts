import type { StreamInfo, StreamState } from '@nats-io/jetstream';
import { LOG_STREAM } from '@runnel/contracts';
import type { Requests } from './requests';

/** A follower starts no election until it has not heard from its leader for four seconds. */
const LEADER_TRUST_MS = 3500;
/** An answer that takes longer shows that acknowledgements have been held up too. */
const SLOW_MS = 1000;
const STATE_MAX_AGE_MS = 3000;

/** For how long each follower has been silent, shortest first. One that has never been heard from has an age of zero. */
function silencesMs({ cluster }: StreamInfo): number[] {
  return (cluster?.replicas ?? [])
    .map(({ active }) => active / 1e6 || Infinity)
    .sort((a, b) => a - b);
}

/**
 * For how long after `info` was asked for no other server can have become the leader. A leader that is
 * cut off goes on answering for up to 20 s, so its word alone is not enough.
 */
export function leaderTrustMs(info: StreamInfo): number {
  const { config, cluster } = info;
  if (config.num_replicas <= 1) return Infinity;
  if (!cluster?.leader) return 0;
  const majority = silencesMs(info)[Math.floor(config.num_replicas / 2) - 1];
  return Math.max(0, LEADER_TRUST_MS - (majority ?? Infinity));
}

/** For how long no other server can even take itself for the leader, since all of them follow this one. */
export function soleLeaderMs(info: StreamInfo): number {
  const followers = info.config.num_replicas - 1;
  if (followers < 1) return Infinity;
  return Math.max(0, LEADER_TRUST_MS - (silencesMs(info)[followers - 1] ?? Infinity));
}

/** Unlike a message, a stream's state says who gave it, so an old leader's is refused. With a filter, it lists subjects. */
export async function trustedInfo(
  requests: Requests,
  stream: string,
  subjects?: { subjects_filter: string; offset?: number },
): Promise<StreamInfo> {
  const body = subjects ? JSON.stringify(subjects) : '';
  const info = await requests.send<StreamInfo>(`$JS.API.STREAM.INFO.${stream}`, body);
  if (leaderTrustMs(info) === 0) throw new Error('the log has no leader that a majority follows');
  return info;
}

/** What this process knows of the log as a whole: its size, and whether its leader can be believed. */
export class LogWatch {
  /** The latest position that is known to be stored. */
  end = 0;
  /** When, by `performance.now()`, the log last failed to answer in good time. */
  private failedAt = -Infinity;
  private trustedUntil = -Infinity;
  private soleUntil = -Infinity;
  private latest: { state: StreamState; at: number } | undefined;
  private refreshing: { state: Promise<StreamState>; since: number } | undefined;

  constructor(private readonly requests: Requests) {}

  /** For how long the leader has been in doubt. Zero while it is not. */
  get doubtMs(): number {
    return Math.max(0, performance.now() - this.trustedUntil);
  }

  get isSoleLeader(): boolean {
    return performance.now() < this.soleUntil;
  }

  /** For how long the log has been answering in good time. */
  get steadyMs(): number {
    const now = performance.now();
    return now - (this.refreshing?.since ?? now) > SLOW_MS ? 0 : now - this.failedAt;
  }

  noteStored(position: number): void {
    if (position > this.end) this.end = position;
  }

  /** After a reconnect another server may answer, or one with another log. */
  forget(): void {
    this.end = 0;
    this.latest = undefined;
    this.trustedUntil = this.soleUntil = this.failedAt = performance.now();
  }

  /** Covers every append that was acknowledged before the call. */
  async ask(): Promise<StreamState> {
    const at = performance.now();
    const info = await trustedInfo(this.requests, LOG_STREAM);
    this.trustedUntil = Math.max(this.trustedUntil, at + leaderTrustMs(info));
    this.soleUntil = Math.max(this.soleUntil, at + soleLeaderMs(info));
    this.latest = { state: info.state, at };
    this.noteStored(info.state.last_seq);
    return info.state;
  }

  /** As `ask`, but it may share a request that is on its way. */
  refresh(): Promise<StreamState> {
    const since = performance.now();
    const ask = async (): Promise<StreamState> => {
      try {
        const state = await this.ask();
        if (performance.now() - since > SLOW_MS) this.failedAt = performance.now();
        return state;
      } catch (error) {
        this.failedAt = performance.now();
        throw error;
      } finally {
        this.refreshing = undefined;
      }
    };
    return (this.refreshing ??= { state: ask(), since }).state;
  }

  /** The log as it was in the last few seconds. */
  async recent(): Promise<StreamState> {
    const { latest } = this;
    return latest && performance.now() - latest.at < STATE_MAX_AGE_MS
      ? latest.state
      : this.refresh();
  }
}
