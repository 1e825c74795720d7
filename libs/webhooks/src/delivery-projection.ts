import { Controller, UseFilters, type OnApplicationBootstrap } from '@nestjs/common';
import { EventLog, KeepErrorFilter, OrderedConsumer, type Batch } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { Projections, type Projection } from '@runnel/projections';
import { Sender } from './sender';
import { DeliveryQueue } from './tables/delivery-queue';
import { WEBHOOK_SCHEMA } from './tables/schema';
import { writeDeliveries } from './tables/write-deliveries';

/** Keeps the queue of deliveries, and wakes the sender. */
@Controller()
@UseFilters(KeepErrorFilter)
export class DeliveryProjection implements OnApplicationBootstrap {
  private readonly projection: Projection;

  constructor(
    private readonly projections: Projections,
    private readonly sender: Sender,
    private readonly queue: DeliveryQueue,
    private readonly settings: Settings,
    log: EventLog,
  ) {
    // The sweep wakes the sender too, and reports what fails.
    const wake = (): void => void sender.wake().catch(() => undefined);
    this.projection = projections.create({
      schema: WEBHOOK_SCHEMA,
      apply: async (tx, records) => ((await writeDeliveries(tx, log, records)) ? wake : undefined),
    });
  }

  onApplicationBootstrap(): void {
    this.projections.sweep('deliveries', this.projection, async () => {
      await this.sender.wake();
      return this.queue.sweep(
        new Date(Math.max(0, Date.now() - this.settings.get().webhooks.keep_ms)),
      );
    });
  }

  @OrderedConsumer({
    projection: WEBHOOK_SCHEMA.name,
    subjects: WEBHOOK_SCHEMA.subjects,
    lingerMs: 150,
  })
  project(batch: Batch): Promise<number> {
    return this.projection.handle(batch);
  }
}
