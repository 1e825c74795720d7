import { Controller, UseFilters, type OnApplicationBootstrap } from '@nestjs/common';
import { Erasure } from '@runnel/commands';
import type { SessionEvent } from '@runnel/contracts';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { Authenticator, MEASURES, Metrics, Projections, Settings } from '@runnel/platform';
import {
  Database,
  HISTORY_MIGRATIONS,
  markParked,
  PAGE_WEIGHT,
  PROJECTED,
  sessionsEndedBefore,
  sweepPurges,
  tenantsWithEndedSessions,
  writeHistory,
} from '@runnel/read-models';
import type { Projection, Tx } from '@runnel/read-models';

const ERASURES_A_SWEEP = 50;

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
    private readonly erasure: Erasure,
    private readonly authenticator: Authenticator,
    private readonly settings: Settings,
  ) {
    this.projection = projections.create({
      schema: 'projector',
      migrations: HISTORY_MIGRATIONS,
      apply: (tx, records) => this.apply(tx, records),
      onParked: markParked,
    });
  }

  onApplicationBootstrap(): void {
    this.projections.sweep('purges', this.projection, () =>
      sweepPurges(this.database, this.log, 'session'),
    );
    this.projections.sweep('retention', this.projection, () => this.eraseOld());
  }

  @OrderedConsumer({ projection: 'projector', ...PROJECTED.projector, lingerMs: 35 })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  private async apply(tx: Tx, records: Delivered[]): Promise<() => void> {
    const startTime = Date.now();
    const entries = await this.log.codec.decodeAll<SessionEvent>(records, PAGE_WEIGHT);
    await writeHistory(tx, entries);
    return () => {
      for (const { event } of entries) {
        const lastToken = event.type === 'message.completed' ? event.data.last_token_at : undefined;
        const lag = lastToken ? Math.max(0, Date.now() - Date.parse(lastToken)) / 1000 : undefined;
        if (lag !== undefined) this.metrics.finalizationLag.observe(lag);
        this.projections.trace(`project ${event.type}`, event, startTime, {
          [MEASURES.finalizationLag]: lag,
        });
      }
    };
  }

  private async eraseOld(): Promise<boolean> {
    for (const tenant of await tenantsWithEndedSessions(this.database)) {
      const { retention_ms } = this.settings.of(await this.authenticator.tenant(tenant, 5000));
      if (retention_ms === undefined) continue;
      // An older copy may only put an erasure off, never bring one about.
      const { retention_ms: current = Infinity } = this.settings.of(
        await this.authenticator.tenant(tenant),
      );
      const ids = await sessionsEndedBefore(
        this.database,
        tenant,
        new Date(Math.max(0, Date.now() - current)),
        ERASURES_A_SWEEP,
      );
      await Promise.all(ids.map((id) => this.erasure.eraseSession({ tenant, id }, {})));
    }
    return false;
  }
}
