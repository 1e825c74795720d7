import { Injectable } from '@nestjs/common';
import { Broker } from '@runnel/event-log';
import { Gauge } from 'prom-client';
import { Metrics } from './metrics';

/** How full the log is and whether it is in reach, as this process sees it. */
@Injectable()
export class LogMetrics {
  constructor({ registry }: Metrics, broker: Broker) {
    const { room, watch } = broker;
    const registers = [registry];
    const gauge = (name: string, help: string, read: () => number | boolean): Gauge =>
      new Gauge({
        name,
        help,
        registers,
        collect() {
          this.set(Number(read()));
        },
      });
    gauge('runnel_log_bytes', 'The size of the log.', () => room.usedBytes);
    gauge('runnel_log_full', '1 while new work is refused for want of room.', () => room.isFull);
    gauge(
      'runnel_log_reachable',
      "1 while the log's leader is in reach.",
      () => broker.connected && watch.doubtMs === 0,
    );
    new Gauge({
      name: 'runnel_log_used_ratio',
      help: 'The used share of log.max_bytes, and of the disk.',
      labelNames: ['limit'],
      registers,
      collect() {
        for (const [limit, ratio] of Object.entries(room.usedRatios)) this.set({ limit }, ratio);
      },
    });
  }
}
