import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { MeasurePoint } from '@runnel/contracts';
import { Broker, MEASURES_STREAM, MEASURES_SUBJECT, readPage } from '@runnel/event-log';
import { MEASURES, Metrics, SECONDS } from './metrics';

const REPORT_MS = 2000;
const STREAMS = 'runnel_streams_total';

/** For a histogram, how many were within each of its bounds, then all. For streams, the completed, then all. */
type Counts = Record<string, number[]>;

/** Every process reports what it has counted, so that any one of them can show the last hour of all. */
@Injectable()
export class RecentMeasures implements OnApplicationShutdown {
  private reported: Counts = {};
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly broker: Broker,
    private readonly metrics: Metrics,
  ) {
    this.timer = setInterval(() => void this.report().catch(() => undefined), REPORT_MS).unref();
  }

  /** One point for each minute and measure with a reading. */
  async points(): Promise<MeasurePoint[]> {
    const minutes = new Map<string, Counts>();
    for (let seq = 1, more = true; more;) {
      const { messages, remaining } = await readPage(
        this.broker,
        MEASURES_STREAM,
        MEASURES_SUBJECT,
        { seq },
      );
      for (const message of messages) {
        const time = `${message.storedAt.slice(0, 16)}:00.000Z`;
        const sums = minutes.get(time) ?? {};
        for (const [name, counts] of Object.entries(JSON.parse(message.json) as Counts))
          sums[name] = counts.map((count, at) => count + (sums[name]?.[at] ?? 0));
        minutes.set(time, sums);
        seq = message.position + 1;
      }
      more = remaining > 0;
    }
    return [...minutes].flatMap(([time, sums]) =>
      Object.entries(sums).map(([measure, counts]) => ({
        time,
        measure,
        count: counts.at(-1) ?? 0,
        ...(measure === STREAMS
          ? { completed: counts[0] }
          : { p50: quantile(counts, 0.5), p99: quantile(counts, 0.99) }),
      })),
    );
  }

  onApplicationShutdown(): void {
    clearInterval(this.timer);
  }

  private async report(): Promise<void> {
    const now = await this.counts();
    const news = Object.entries(now)
      .map(
        ([name, counts]) =>
          [name, counts.map((count, at) => count - (this.reported[name]?.[at] ?? 0))] as const,
      )
      .filter(([, counts]) => counts.at(-1) !== 0);
    if (news.length === 0 || !this.broker.connected) return;
    this.broker.nats.publish(MEASURES_SUBJECT, JSON.stringify(Object.fromEntries(news)));
    this.reported = now;
  }

  private async counts(): Promise<Counts> {
    const closed = (await this.metrics.streams.get()).values.filter(
      ({ labels }) => labels.outcome !== 'session_left',
    );
    const completed = closed.find(({ labels }) => labels.outcome === 'completed')?.value ?? 0;
    const counts: Counts = {
      [STREAMS]: [completed, closed.reduce((sum, { value }) => sum + value, 0)],
    };
    for (const key of Object.keys(MEASURES) as (keyof typeof MEASURES)[]) {
      const { values } = await this.metrics[key].get();
      counts[MEASURES[key]] = values
        .filter(({ labels }) => 'le' in labels)
        .map(({ value }) => value);
    }
    return counts;
  }
}

/** Interpolates within a bucket, as Prometheus does. */
function quantile(counts: number[], share: number): number {
  const rank = share * (counts.at(-1) ?? 0);
  const at = counts.findIndex((count) => count >= rank);
  const low = SECONDS[at - 1] ?? 0;
  const high = SECONDS[at] ?? low;
  const below = counts[at - 1] ?? 0;
  const upTo = counts[at] ?? 1;
  return low + ((high - low) * (rank - below)) / (upTo - below);
}
