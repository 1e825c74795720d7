import { Controller, Inject, UseFilters } from '@nestjs/common';
import type { SessionEvent } from '@runnel/contracts';
import { EventLog, KeepErrorFilter, OrderedConsumer, type Batch } from '@runnel/event-log';
import {
  Lifecycle,
  LOGGER,
  MEASURES,
  Metrics,
  SpanKind,
  Tracer,
  type Logger,
} from '@runnel/platform';
import {
  Database,
  HISTORY_MIGRATIONS,
  Projection,
  writeHistory,
  type HistoryEntry,
} from '@runnel/read-models';

/** Writes sessions, runs and events to Postgres, behind the stream. */
@Controller()
@UseFilters(KeepErrorFilter)
export class HistoryProjection {
  private readonly projection: Projection;

  constructor(
    database: Database,
    log: EventLog,
    lifecycle: Lifecycle,
    @Inject(LOGGER) logger: Logger,
    private readonly metrics: Metrics,
    private readonly tracer: Tracer,
  ) {
    this.projection = new Projection(
      {
        schema: 'projector',
        migrations: HISTORY_MIGRATIONS,
        apply: async (transaction, records) => {
          const startTime = Date.now();
          const entries: HistoryEntry[] = [];
          for (const record of records) {
            entries.push({
              ...record,
              event: (await log.codec.decode<SessionEvent>(record)).event,
            });
          }
          await writeHistory(transaction, entries);
          return () => {
            for (const { event } of entries) this.measure(event, startTime);
          };
        },
      },
      database,
      log.broker,
      logger,
    );
    lifecycle.addProjection('projector', () => this.projection.fault);
  }

  @OrderedConsumer({ projection: 'projector', subject: 'runnel.log.*.session.>' })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  private measure(event: SessionEvent, startTime: number): void {
    const lastToken = event.type === 'message.completed' ? event.data.last_token_at : undefined;
    const lag = lastToken ? Math.max(0, Date.now() - Date.parse(lastToken)) / 1000 : undefined;
    if (lag !== undefined) this.metrics.finalizationLag.observe(lag);
    if (!this.tracer.exporting || !event.traceparent) return;
    const attributes = { 'runnel.run.id': event.run_id, [MEASURES.finalizationLag]: lag };
    const parent = event.traceparent;
    this.tracer
      .start(`project ${event.type}`, { parent, kind: SpanKind.CONSUMER, startTime, attributes })
      .end();
  }
}
