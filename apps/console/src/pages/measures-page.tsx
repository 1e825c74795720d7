import type { MeasurePoint } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { count, duration } from '../format';
import { Chart } from '../parts/chart';
import { Loaded, Page } from '../parts/page';
import { client } from '../signed-in';

const LATENCIES = {
  runnel_command_latency_seconds: {
    title: 'Command latency',
    about: 'Request in, to stream URL out',
  },
  runnel_ttft_seconds: {
    title: 'Time to first token',
    about: 'Stream opened, to first token sent',
  },
  runnel_finalization_lag_seconds: {
    title: 'Finalization lag',
    about: 'Last token, to row committed',
  },
  runnel_retrieval_latency_seconds: {
    title: 'Retrieval latency',
    about: 'Recall asked, to recall answered',
  },
};

function Charts({ points }: { points: MeasurePoint[] }): ReactElement {
  const now = Math.floor(
    Math.max(Date.now(), ...points.map(({ time }) => Date.parse(time))) / 60_000,
  );
  const times = Array.from({ length: 60 }, (_, at) => (now - 59 + at) * 60);
  const values = (
    name: string,
    of: (point: MeasurePoint) => number | undefined,
  ): (number | null)[] => {
    const byTime = new Map(
      points
        .filter(({ measure }) => measure === name)
        .map((point) => [Date.parse(point.time) / 1000, of(point)]),
    );
    return times.map((time) => byTime.get(time) ?? null);
  };
  const streams = {
    completed: values('runnel_streams_total', ({ completed }) => completed),
    'cut short': values('runnel_streams_total', ({ count: all, completed = 0 }) => all - completed),
  };
  return (
    <div className="charts">
      {Object.entries(LATENCIES).map(([name, words]) => (
        <Chart
          key={name}
          {...words}
          times={times}
          series={{ median: values(name, ({ p50 }) => p50), p99: values(name, ({ p99 }) => p99) }}
          format={(seconds) => duration(seconds * 1000)}
        />
      ))}
      <Chart
        title="Streams"
        about="Those that reached their terminal event, and the rest"
        times={times}
        series={streams}
        format={count}
      />
    </div>
  );
}

export function MeasuresPage(): ReactElement {
  const query = useQuery({
    queryKey: ['measures'],
    queryFn: () => client.getMeasures(),
    refetchInterval: 5000,
  });
  return (
    <Page title="Measures" about="The last hour by the minute, over all replicas and tenants.">
      <Loaded query={query}>{({ points }) => <Charts points={points} />}</Loaded>
    </Page>
  );
}
