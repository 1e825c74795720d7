import { collectDefaultMetrics, Counter, Histogram, Registry } from 'prom-client';

export const SECONDS = [
  0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
];

/** Spans carry each measure as an attribute of the same name. */
export const MEASURES = {
  commandLatency: 'runnel_command_latency_seconds',
  ttft: 'runnel_ttft_seconds',
  finalizationLag: 'runnel_finalization_lag_seconds',
  retrievalLatency: 'runnel_retrieval_latency_seconds',
} as const;

/** What `/metrics` serves. No label names a tenant, so it needs no key. */
export class Metrics {
  readonly registry = new Registry();

  readonly commandLatency = this.seconds(MEASURES.commandLatency, 'Request in, to stream URL out.');
  readonly ttft = this.seconds(MEASURES.ttft, "A run's stream opened, to its first token sent.");
  readonly finalizationLag = this.seconds(
    MEASURES.finalizationLag,
    'Last token, to row committed.',
  );
  readonly retrievalLatency = this.seconds(
    MEASURES.retrievalLatency,
    'Recall asked, to recall answered.',
  );
  readonly streams = new Counter({
    name: 'runnel_streams_total',
    help: 'Closed streams. Those that reached their terminal event are "completed".',
    labelNames: ['outcome'],
    registers: [this.registry],
  });

  collectProcessMetrics(): void {
    // The default resolution would wake an idle process a hundred times a second.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
  }

  private seconds(name: string, help: string): Histogram {
    return new Histogram({ name, help, buckets: SECONDS, registers: [this.registry] });
  }
}
