import { Controller, UseFilters } from '@nestjs/common';
import { subjectsOfEvents, type NewSessionEvent, type SessionEvent } from '@runnel/contracts';
import {
  DurableConsumer,
  KeepErrorFilter,
  parseEvent,
  type Delivery,
  type Verdict,
} from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { Cancellation, Sessions } from '@runnel/sessions';
import {
  enabledBy,
  expireWait,
  lineOf,
  startScheduled,
  type Session,
} from '@runnel/sessions/domain';
import { DURABLE } from './own-claims';
import { RunDriver } from './run-driver';

/** A long wait is looked at this often, so that one that was answered leaves the broker. */
const LOOK_AGAIN_MS = 3_600_000;

/**
 * Drives the runs that a delivered event has made ready. The delivery is acknowledged only once each has ended or
 * waits for its caller, so NATS gives it to another executor if this one dies.
 */
@Controller()
@UseFilters(KeepErrorFilter)
export class Dispatcher {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
    private readonly driver: RunDriver,
    private readonly settings: Settings,
  ) {}

  @DurableConsumer({
    durable: DURABLE,
    subjects: subjectsOfEvents('dispatches'),
  })
  async dispatch(delivery: Delivery): Promise<Verdict> {
    const {
      tenant,
      session_id = '',
      sequence,
      traceparent,
    } = parseEvent(delivery.json, delivery.position);
    const journal = this.sessions.pin({ tenant, id: session_id });
    try {
      await this.sessions.reach(journal, delivery);
      const event = journal.eventAt(sequence);
      const timer = event && timerOf(event);
      if (timer && timer.decide(journal.state).length > 0) {
        const leftMs = timer.dueAt - Date.now();
        if (leftMs > 0) return { againInMs: Math.min(leftMs, LOOK_AGAIN_MS) };
        await this.sessions.execute(journal.ref, timer.decide, { traceparent });
      }
      await this.cancellation.followUp(journal, { traceparent });
      // Ended one-shots would push the chats that go on out of the cache.
      if (sequence === journal.sequence && isSpent(journal.state)) this.sessions.evict(journal);
      const runs = enabledBy(journal.state, sequence);
      // One run's failure must not drop the delivery while the others still depend on it.
      const results = await Promise.allSettled(
        runs.map((run) =>
          this.settings.overrides.forRun((lineOf(run).at(-1) ?? run).record.id, () =>
            this.driver.drive(journal, run, sequence, delivery),
          ),
        ),
      );
      for (const result of results) if (result.status === 'rejected') throw result.reason;
      if (enabledBy(journal.state, sequence).length === 0) return 'done';
      // A run that was given up is offered again at once. One that was taken over is its successor's business.
      return results.some((r) => r.status === 'fulfilled' && r.value) ? 'again' : 'leave';
    } finally {
      this.sessions.unpin(journal);
    }
  }
}

const isSpent = ({ record }: Session): boolean => Boolean(record?.one_shot && record.ended_at);

/** What an event has set to happen later. */
function timerOf(
  event: SessionEvent,
): { dueAt: number; decide: (session: Session) => NewSessionEvent[] } | undefined {
  if (event.type === 'wait.started')
    return {
      dueAt: Date.parse(event.time) + event.data.timeout_ms,
      decide: (session) => expireWait(session, event),
    };
  if (event.type !== 'run.requested' || event.data.start_at === undefined) return undefined;
  return {
    dueAt: Date.parse(event.data.start_at),
    decide: (session) => startScheduled(session, event.run_id),
  };
}
