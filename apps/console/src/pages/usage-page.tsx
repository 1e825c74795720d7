import type { UsageRow } from '@runnel/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { count, usd } from '../format';
import { Chart } from '../parts/chart';
import { Filters, useFilters } from '../parts/filters';
import { Loaded, Page } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client } from '../signed-in';

const DAYS = 30;
const DAY_SECONDS = 86_400;
const compact = new Intl.NumberFormat(undefined, { notation: 'compact' });

export const USAGE_COLUMNS = {
  '#Calls': ({ calls }: UsageRow): string => count(calls),
  '#Input tokens': ({ input_tokens }: UsageRow): string => count(input_tokens),
  '#Output tokens': ({ output_tokens }: UsageRow): string => count(output_tokens),
  '#Cost': ({ cost_usd }: UsageRow): string => usd(cost_usd),
};

export function UsagePage(): ReactElement {
  const { user_id, agent_id, model } = useFilters();
  const today = Math.floor(Date.now() / 1000 / DAY_SECONDS);
  const times = Array.from({ length: DAYS }, (_, at) => (today - DAYS + 1 + at) * DAY_SECONDS);
  const dateOf = (seconds = 0): string => new Date(seconds * 1000).toISOString();
  const filter = { user_id, agent_id, model, since: dateOf(times[0]) };
  const days = useQuery({
    queryKey: ['usage by day', filter],
    queryFn: () => client.listUsage(filter),
  });
  return (
    <Page title="Usage" about="Tokens and cost over the last 30 days, by the days of UTC.">
      <Filters fields={{ user_id: ['User'], agent_id: ['Agent'], model: ['Model'] }} />
      <Loaded query={days}>
        {({ data }) => {
          if (data.length === 0)
            return <p className="empty">No model was called in this period.</p>;
          const daily = (field: keyof UsageRow): number[] =>
            times.map((time) =>
              Number(data.find(({ day }) => day === dateOf(time).slice(0, 10))?.[field] ?? 0),
            );
          const shared = { times, isDaily: true };
          return (
            <>
              <div className="charts">
                <Chart
                  {...shared}
                  title="Cost"
                  series={{ kept: daily('cost_usd'), discarded: daily('discarded_cost_usd') }}
                  format={(value) => `$${Number(value.toPrecision(3))}`}
                />
                <Chart
                  {...shared}
                  title="Tokens"
                  series={{ input: daily('input_tokens'), output: daily('output_tokens') }}
                  format={(value) => compact.format(value)}
                />
              </div>
              <PagedTable
                name={['usage by model', filter]}
                load={(page) => client.listUsage({ ...filter, group_by: ['model'], ...page })}
                empty=""
                columns={{ Model: (row) => row.model, ...USAGE_COLUMNS }}
              />
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}
