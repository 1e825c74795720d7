import { Injectable } from '@nestjs/common';
import { SCHEMAS } from '@runnel/api';
import { Broker } from '@runnel/event-log';
import { Metrics } from '@runnel/host';
import { backlogs, Database, type Backlog } from '@runnel/projections';
import { Gauge } from 'prom-client';

/** The consumers' backlogs are served here, since a consumer that is down cannot report its own. */
@Injectable()
export class BacklogMetrics {
  constructor({ registry }: Metrics, database: Database, broker: Broker) {
    let reading: Promise<Backlog[]> | undefined;
    const read = (): Promise<Backlog[]> =>
      (reading ??= backlogs(database, broker, SCHEMAS)
        .catch(() => [])
        .finally(() => (reading = undefined)));
    const gauge = (name: string, help: string, field: 'lag' | 'parked'): Gauge =>
      new Gauge({
        name,
        help,
        labelNames: ['consumer'],
        registers: [registry],
        async collect() {
          const all = await read();
          this.reset();
          for (const { consumer, [field]: value } of all)
            if (value !== undefined) this.set({ consumer }, value);
        },
      });
    gauge('runnel_consumer_lag_events', 'How far a consumer is behind the log.', 'lag');
    gauge('runnel_parked_events', 'Events that a projection could not apply.', 'parked');
  }
}
