import { Controller, UseFilters, type OnApplicationBootstrap } from '@nestjs/common';
import { parseSubject, type EventOf, type Memory, type MemoryEvent } from '@runnel/contracts';
import {
  EventLog,
  KeepErrorFilter,
  OrderedConsumer,
  type Batch,
  type Delivered,
} from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { Database, Projections, sweepPurges, type Projection, type Tx } from '@runnel/projections';
import { isExpired } from './domain/memory';
import { Embedder } from './embeddings/embedder';
import { LostSources } from './lost-sources';
import { Memories } from './memories';
import { MemoryQueries } from './tables/memory-queries';
import { MEMORY_PURGING, MEMORY_SCHEMA } from './tables/schema';
import { markErased, markRetracted, writeMemories } from './tables/write-memories';

const FORGOTTEN_A_SWEEP = 100;

/** Keeps the search index, and sweeps out what has expired or been erased. */
@Controller()
@UseFilters(KeepErrorFilter)
export class MemoryProjection implements OnApplicationBootstrap {
  private readonly projection: Projection;

  constructor(
    private readonly memories: Memories,
    private readonly projections: Projections,
    private readonly database: Database,
    private readonly queries: MemoryQueries,
    private readonly log: EventLog,
    private readonly settings: Settings,
    private readonly embedder: Embedder,
    private readonly lostSources: LostSources,
  ) {
    this.projection = projections.create({
      schema: MEMORY_SCHEMA,
      apply: (tx, records) => this.apply(tx, records),
    });
  }

  onApplicationBootstrap(): void {
    this.projections.sweep('expiry', this.projection, () => this.forgetDue());
    if (this.settings.get().embeddings)
      this.projections.sweep('vectors', this.projection, () => this.embedder.embedSome());
    this.projections.sweep('purges', this.projection, () =>
      sweepPurges(this.database, this.log.broker, MEMORY_PURGING),
    );
  }

  @OrderedConsumer({
    projection: MEMORY_SCHEMA.name,
    subjects: MEMORY_SCHEMA.subjects,
    lingerMs: 2,
    isSparse: true,
  })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }

  /** Erasures go in order with the rest, since each reaches only the memories made before it. */
  private async apply(tx: Tx, records: Delivered[]): Promise<undefined> {
    let memories: Delivered[] = [];
    const flush = async (): Promise<void> => {
      await writeMemories(tx, await this.log.codec.decodeAll<MemoryEvent>(memories));
      memories = [];
    };
    for (const record of records) {
      if (parseSubject(record.subject).kind === 'memory') {
        memories.push(record);
        continue;
      }
      await flush();
      const { event } =
        await this.log.codec.decode<EventOf<'session.erased' | 'memory.retracted'>>(record);
      await (event.type === 'session.erased' ? markErased(tx, event) : markRetracted(tx, event));
    }
    await flush();
    return undefined;
  }

  private async forgetDue(): Promise<boolean> {
    const expiredBefore = Date.now() - this.settings.get().memory.keep_expired_ms;
    const due = await this.queries.dueForForgetting(new Date(expiredBefore), FORGOTTEN_A_SWEEP);
    const forgotten = due.map(({ tenant, erased, record }) => {
      if (erased) return this.lostSources.erase(tenant, record);
      const stillSo = (now: Memory): boolean =>
        now.created_at === record.created_at && isExpired(now, expiredBefore);
      return this.memories.forget(tenant, record.id, 'expired', stillSo);
    });
    return (await Promise.all(forgotten)).filter(Boolean).length === FORGOTTEN_A_SWEEP;
  }
}
