import { Controller, UseFilters, type OnApplicationBootstrap } from '@nestjs/common';
import type { SessionEvent } from '@runnel/contracts';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  purgeBesideLog,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { MEASURES, Metrics } from '@runnel/host';
import {
  Database,
  PAGE_WEIGHT,
  Projections,
  sweepPurges,
  type Projection,
  type Tx,
} from '@runnel/projections';
import { refoldOldRows } from './old-rows';
import { OldSessions } from './old-sessions';
import { HISTORY_SCHEMA, SESSION_PURGING } from './schema';
import { markParked, writeHistory } from './write-history';

/** Writes sessions, runs and events to Postgres, behind the stream; and sees erased ones out. */
@Controller()
@UseFilters(KeepErrorFilter)
export class HistoryProjection implements OnApplicationBootstrap {
  private readonly projection: Projection;

  constructor(
    private readonly projections: Projections,
    private readonly database: Database,
    private readonly log: EventLog,
    private readonly metrics: Metrics,
    private readonly oldSessions: OldSessions,
  ) {
    this.projection = projections.create({
      schema: HISTORY_SCHEMA,
      apply: (tx, records) => this.apply(tx, records),
      onParked: markParked,
    });
  }

  onApplicationBootstrap(): void {
    this.projections.sweep('purges', this.projection, () =>
      sweepPurges(this.database, this.log.broker, SESSION_PURGING, (ref) =>
        purgeBesideLog(this.log, ref),
      ),
    );
    this.projections.sweep('old rows', this.projection, () =>
      refoldOldRows(this.database, this.log),
    );
    this.projections.sweep('retention', this.projection, () => this.oldSessions.eraseOld());
    this.projections.sweep('throwaways', this.projection, () => this.oldSessions.eraseThrowaways());
  }

  @OrderedConsumer({
    projection: HISTORY_SCHEMA.name,
    subjects: HISTORY_SCHEMA.subjects,
    lingerMs: 35,
  })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  private async apply(tx: Tx, records: Delivered[]): Promise<() => void> {
    const startTime = Date.now();
    const entries = await this.log.codec.decodeAll<SessionEvent>(records, PAGE_WEIGHT);
    await writeHistory(tx, entries);
    return () => {
      for (const { event } of entries) {
        // A call that was stopped may have been silent for long before.
        const lastToken =
          event.type === 'message.completed' && !event.data.partial
            ? event.data.last_token_at
            : undefined;
        const lag = lastToken ? Math.max(0, Date.now() - Date.parse(lastToken)) / 1000 : undefined;
        if (lag !== undefined) this.metrics.finalizationLag.observe(lag);
        this.projections.trace(`project ${event.type}`, event, startTime, {
          [MEASURES.finalizationLag]: lag,
        });
      }
    };
  }
}
