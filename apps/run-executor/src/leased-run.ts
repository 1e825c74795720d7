import { setTimeout as sleep } from 'node:timers/promises';
import type { Tenant } from '@runnel/access/domain';
import {
  DEFAULT_MAX_STEPS,
  hasCode,
  type Config,
  type NewSessionEvent,
  type RunOptions,
  type SessionEvent,
} from '@runnel/contracts';
import type { Span } from '@runnel/host';
import type { SessionJournal, Sessions } from '@runnel/sessions';
import {
  dueCancel,
  leasedRun,
  note,
  optionsNow,
  type Lease,
  type Run,
  type Session,
} from '@runnel/sessions/domain';
import type { EarlyCall } from './model/early-call';
import type { CallSettings, ProviderCall } from './model/provider-call';

/** A broker's restart or election should not cost an answer that has been paid for. */
const WRITE_PATIENCE_MS = 20_000;
const RETRY_MS = 200;

/** Why work was stopped by this executor, and not by its provider or its tool. */
export class Interruption extends Error {}

/** Every run ends by an interruption, and they share this one to save making a stack. */
export const INTERRUPTION = new Interruption();

/** No event has this sequence. */
export const UNCLAIMED = 0;

/** Ends the run with a code of its own. */
export class RunFailure extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export interface TenantContext {
  tenant: Tenant;
  config: Config;
}

/** A run under this executor's lease. */
export class LeasedRun {
  /** The process is stopping and its time to finish is up. */
  handingOver = false;
  /** The run's first model call, if it was opened before the claim stood. */
  earlyCall: EarlyCall | undefined;
  /** When this step first had to wait for a rate limit. */
  rateLimitedAt: number | undefined;
  /** Called when the run's clock stops or starts again. */
  onClock: ((isRunning: boolean) => void) | undefined;
  private readonly controller = new AbortController();
  /** When the run's clock last started, or nothing while it stands. */
  private since: number | undefined = performance.now();

  private wake: (() => void) | undefined;

  constructor(
    readonly journal: SessionJournal,
    readonly run: Run,
    /** The lease is worth nothing until the claim has been stored. */
    readonly lease: Lease,
    /** Brought up to date before each step. */
    public context: TenantContext,
    readonly span: Span,
    private readonly sessions: Sessions,
  ) {}

  get session(): Session {
    return this.journal.state;
  }

  get config(): Config {
    return this.context.config;
  }

  /** The run's options with the session's runtime as it is now. */
  get options(): RunOptions {
    return optionsNow(this.session.runtime, this.run, this.config.model_policies);
  }

  get callSettings(): CallSettings {
    const { limits, record_provider_traffic } = this.config;
    return {
      maxBytes: limits.answer_bytes,
      records: this.run.options.record_provider_traffic ?? record_provider_traffic,
    };
  }

  get maxSteps(): number {
    return this.run.options.max_steps ?? DEFAULT_MAX_STEPS;
  }

  get hasLease(): boolean {
    return leasedRun(this.session, this.lease) !== undefined;
  }

  get leasedMs(): number {
    return this.since === undefined ? 0 : Math.floor(performance.now() - this.since);
  }

  /** Logs the start or the end of a wait for a workspace, which counts against no time limit. */
  async noteWorkspace(type: 'workspace.awaited' | 'workspace.entered'): Promise<void> {
    this.onClock?.(false);
    // The fold moves the time so far into the run's own total.
    await this.write((session) => note(session, this.lease, { type, data: {} }));
    this.since = type === 'workspace.entered' ? performance.now() : undefined;
    if (this.since !== undefined) this.onClock?.(true);
  }

  get timeLeftMs(): number {
    return (
      (this.run.options.timeout_ms ?? this.config.timeouts.run_ms) -
      this.run.spentMs -
      this.leasedMs
    );
  }

  /** Fires when the work in hand must stop: on a cancel, a takeover or a shutdown. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Called after each event of the session, and whenever else there may be more to do. */
  readonly review = (): void => {
    const { run } = this;
    const stops =
      !this.hasLease ||
      this.handingOver ||
      (run.cancelling ?? run.failing ?? dueCancel(this.session, run));
    if (stops && !this.signal.aborted) this.controller.abort(INTERRUPTION);
    this.wake?.();
  };

  /** Gives the early call if it fits, and otherwise closes it. */
  takeEarlyCall(fits: (call: ProviderCall) => boolean): ProviderCall | undefined {
    const call = this.earlyCall;
    this.earlyCall = undefined;
    if (!call || fits(call)) return call;
    call.abort(INTERRUPTION);
    return undefined;
  }

  /** Resolves at the next `review`, or after a time. */
  async changed(atMostMs = 60_000): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const timer = setTimeout(resolve, Math.min(atMostMs, 60_000));
    this.wake = () => {
      resolve(undefined);
    };
    if (!this.signal.aborted) await promise;
    clearTimeout(timer);
    this.wake = undefined;
  }

  /** For work that other runs share, and that one run's cancel must therefore not abort. */
  async unlessStopped<Result>(work: Promise<Result>): Promise<Result> {
    const stopped = Promise.withResolvers<never>();
    const stop = (): void => {
      stopped.reject(this.signal.reason);
    };
    if (this.signal.aborted) stop();
    this.signal.addEventListener('abort', stop);
    try {
      return await Promise.race([work, stopped.promise]);
    } finally {
      this.signal.removeEventListener('abort', stop);
    }
  }

  async write(decide: (session: Session) => NewSessionEvent[]): Promise<SessionEvent[]> {
    let deadline = performance.now() + WRITE_PATIENCE_MS;
    for (;;) {
      try {
        const origin = { traceparent: this.span.traceparent };
        return (await this.sessions.execute(this.journal.ref, decide, origin)).appended;
      } catch (error) {
        const isFull = hasCode(error, 'storage_full');
        // No other executor could store the answer either, so this one keeps it until there is room.
        if (isFull) deadline = performance.now() + WRITE_PATIENCE_MS;
        const passing = isFull || hasCode(error, 'unavailable');
        if (!passing || this.handingOver || performance.now() > deadline) throw error;
        await sleep(RETRY_MS);
      }
    }
  }

  /** Writes only what is due by what this process knows, which saves asking the leader for nothing. */
  async writeIfDue(decide: (session: Session) => NewSessionEvent[]): Promise<boolean> {
    if (!this.hasLease || decide(this.session).length === 0) return false;
    await this.write((session) => (this.hasLease ? decide(session) : []));
    return true;
  }
}
