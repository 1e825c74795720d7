import { Controller, UseFilters } from '@nestjs/common';
import { subjectsOfEvents } from '@runnel/contracts';
import {
  DurableConsumer,
  KeepErrorFilter,
  parseEvent,
  type Delivery,
  type Verdict,
} from '@runnel/event-log';
import { Cancellation, Sessions } from '@runnel/sessions';
import { enabledBy } from '@runnel/sessions/domain';
import { RunDriver } from './run-driver';

/** Takes a delivery as a hint, and keeps it until the log shows that all it enabled is over. */
@Controller()
@UseFilters(KeepErrorFilter)
export class Dispatcher {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
    private readonly driver: RunDriver,
  ) {}

  @DurableConsumer({
    durable: 'run-executor',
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
      await this.cancellation.followUp(journal, { traceparent });
      const runs = enabledBy(journal.state, sequence);
      // One run's failure must not drop the delivery while the others still depend on it.
      const results = await Promise.allSettled(
        runs.map((run) => this.driver.drive(journal, run, sequence, delivery)),
      );
      for (const result of results) if (result.status === 'rejected') throw result.reason;
      if (enabledBy(journal.state, sequence).length === 0) return 'done';
      return results.some((r) => r.status === 'fulfilled' && r.value) ? 'again' : 'leave';
    } finally {
      this.sessions.unpin(journal);
    }
  }
}
