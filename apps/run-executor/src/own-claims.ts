import { Injectable, type OnModuleInit } from '@nestjs/common';
import { logSubject, type Config, type NewSessionEvent, type Ref } from '@runnel/contracts';
import { Router } from '@runnel/routing';
import { NearExecutor, Sessions, type Offer } from '@runnel/sessions';
import {
  claimAtOnce,
  previewRun,
  startsAtOnce,
  type Run,
  type Session,
} from '@runnel/sessions/domain';

export const DURABLE = 'run-executor';

/**
 * Claims the runs that this process's own commands start, in the same write as the command. That saves the
 * way to the broker and back. The broker's delivery only backs the claim up.
 */
@Injectable()
export class OwnClaims implements OnModuleInit {
  /** By run, the sequence of its claim, or nothing if that was not stored. */
  private readonly claims = new Map<string, Promise<number | undefined>>();

  constructor(
    private readonly near: NearExecutor,
    private readonly sessions: Sessions,
    private readonly router: Router,
  ) {}

  onModuleInit(): void {
    // A cluster takes appends one by one, so another executor could claim between the two.
    if (!this.sessions.broker.isClustered) this.near.offer = (...asked) => this.offer(...asked);
  }

  /** Gives a run's claim once, if this process has made it and it still holds. */
  async take(run: Run): Promise<number | undefined> {
    const stored = this.claims.get(run.record.id);
    this.claims.delete(run.record.id);
    const claim = await stored;
    return claim === run.leaseholder?.claim ? claim : undefined;
  }

  private async offer(
    ref: Ref,
    state: Session,
    events: NewSessionEvent[],
    config: Config,
  ): Promise<Offer | undefined> {
    const pump = this.sessions.broker.durables.get(DURABLE);
    if (!pump?.hasRoomFor(this.claims.size) || !startsAtOnce(state, events)) return undefined;
    const run = previewRun(state, events);
    // What is wrong with its route shows when the run is claimed in the usual way.
    const plan = await this.router.plan({ ref, state }, run, config).catch(() => undefined);
    const { id } = run.record;
    if (!plan || this.claims.has(id)) return undefined;
    const { promise, resolve } = Promise.withResolvers<number | undefined>();
    this.claims.set(id, promise);
    const forget = (): void => {
      if (this.claims.get(id) === promise) this.claims.delete(id);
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
}
