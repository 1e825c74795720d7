import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { logSubject } from '@runnel/contracts';
import { Journal } from '@runnel/event-log';
import { Tracer } from '@runnel/host';
import { Router, type Plan } from '@runnel/routing';
import {
  NearExecutor,
  SESSION_KIND,
  Sessions,
  type DecidedRun,
  type Offer,
} from '@runnel/sessions';
import { claimAtOnce, previewRun, startsAtOnce, type Run } from '@runnel/sessions/domain';
import { INTERRUPTION, LeasedRun, UNCLAIMED } from './leased-run';
import type { EarlyCall } from './model/early-call';
import { EarlyCalls } from './model/early-calls';

export const DURABLE = 'run-executor';

/** A provider's refusal is not heard until the claim stands, so a burst must not all go out early. */
const MAX_EARLY = 4;

interface OwnClaim {
  /** The sequence of the claim, or nothing if that was not stored. */
  stored: Promise<number | undefined>;
  earlyCall?: Promise<EarlyCall | undefined>;
}

/**
 * Claims the runs that this process's own commands start, in the same write as the command. That saves the
 * way to the broker and back. The broker's delivery only backs the claim up.
 */
@Injectable()
export class OwnClaims implements OnModuleInit {
  private readonly claims = new Map<string, OwnClaim>();

  constructor(
    private readonly near: NearExecutor,
    private readonly sessions: Sessions,
    private readonly router: Router,
    private readonly earlyCalls: EarlyCalls,
    private readonly tracer: Tracer,
  ) {}

  onModuleInit(): void {
    // A cluster takes appends one by one, so another executor could claim between the two.
    if (!this.sessions.broker.isClustered) this.near.offer = (decided) => this.offer(decided);
  }

  /** Gives a run's claim once, if this process has made it and it still holds. The run also gets its early call. */
  async take(leased: LeasedRun): Promise<number | undefined> {
    const { run } = leased;
    const own = this.claims.get(run.record.id);
    this.claims.delete(run.record.id);
    const claim = await own?.stored;
    leased.earlyCall = await own?.earlyCall;
    if (leased.earlyCall) leased.earlyCall.claim = claim;
    return claim === run.leaseholder?.claim ? claim : undefined;
  }

  private async offer(decided: DecidedRun): Promise<Offer | undefined> {
    const { ref, session, events, config, actor, isCurrent } = decided;
    const pump = this.sessions.broker.durables.get(DURABLE);
    if (!pump?.hasRoomFor(this.claims.size) || !startsAtOnce(session, events)) return undefined;
    const run = previewRun(session, events, actor);
    // What is wrong with its route shows when the run is claimed in the usual way.
    const plan = await this.router
      .plan({ ref, state: session }, run, config)
      .catch(() => undefined);
    const { id } = run.record;
    if (!plan || this.claims.has(id)) return undefined;
    const { promise, resolve } = Promise.withResolvers<number | undefined>();
    const own: OwnClaim = { stored: promise };
    this.claims.set(id, own);
    // A preview knows nothing of the turns that an edit takes back.
    const replaces = events.some(({ data }) => 'replaces' in data && data.replaces);
    if (isCurrent && !replaces && this.claims.size <= MAX_EARLY)
      own.earlyCall = this.callEarly(decided, run, plan, own);
    const forget = (): void => {
      if (this.claims.get(id) !== own) return;
      this.claims.delete(id);
      void own.earlyCall?.then((call) => call?.abort(INTERRUPTION));
    };
    return {
      // The caller did not start the run, and must be able to repeat a command whose claim was cut off.
      events: claimAtOnce(run, plan).map((one) => ({
        ...one,
        actor: undefined,
        idempotency: undefined,
      })),
      settle: (outcome) => {
        const [requested, started] = ['run.requested', 'run.started'].map((type) =>
          outcome?.appended.find((event) => event.type === type),
        );
        resolve(started?.sequence);
        if (!outcome || !requested || !started) {
          forget();
          return;
        }
        const position = outcome.journal.positionOf(requested.sequence);
        const subject = logSubject('session', ref, requested.type);
        // The dispatcher reads the event itself from its journal, so its body need not be written again.
        const json = JSON.stringify({ ...requested, data: {} });
        void pump.deliver({ position, subject, json }).then(forget);
      },
    };
  }

  private async callEarly(
    { ref, session, tenant, config }: DecidedRun,
    run: Run,
    plan: Plan,
    own: OwnClaim,
  ): Promise<EarlyCall | undefined> {
    const { size } = session.runs;
    // The append leaves at the end of this turn of the event loop, and the call is built while it is flushed.
    await nextTurn();
    await nextTurn();
    const isPending = this.claims.get(run.record.id) === own && session.runs.size === size;
    if (!isPending || !this.sessions.broker.connected) return undefined;
    const preview = new LeasedRun(
      new Journal(SESSION_KIND, ref, session),
      run,
      { runId: run.record.id, claim: UNCLAIMED },
      { tenant, config },
      this.tracer.start('preview', { enabled: false }),
      this.sessions,
    );
    // What is wrong with the call shows when the run makes it.
    return this.earlyCalls.open(preview, plan).catch(() => undefined);
  }
}
