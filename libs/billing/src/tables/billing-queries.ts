import { Injectable } from '@nestjs/common';
import {
  formatUsd,
  parseUsd,
  type InputOf,
  type LedgerEntry,
  type Page,
  type UsageRow,
} from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import {
  awaitProjection,
  cursorAt,
  Database,
  pageOfRows,
  positionOf,
  projectedOf,
} from '@runnel/projections';
import { sql } from 'kysely';
import { BILLING_SCHEMA } from './schema';

const GROUPS = {
  day: sql`to_char(time at time zone 'UTC', 'YYYY-MM-DD') as day`,
  model: sql`model`,
  user: sql`user_id`,
  agent: sql`agent_id`,
};
const TOKENS = [
  'input_tokens',
  'output_tokens',
  'cache_read_tokens',
  'cache_write_tokens',
  'reasoning_tokens',
];

@Injectable()
export class BillingQueries {
  constructor(
    private readonly database: Database,
    private readonly broker: Broker,
  ) {}

  /** Resolves once every call that had ended has been settled. */
  settled(tenant: string, patienceMs?: number): Promise<void> {
    return awaitProjection(
      this.database,
      this.broker,
      BILLING_SCHEMA,
      projectedOf(BILLING_SCHEMA, tenant, 'session'),
      patienceMs,
    );
  }

  async ledger(
    tenant: string,
    { account_id, cursor, limit = 100 }: InputOf<'ListLedger'>,
  ): Promise<Page<LedgerEntry>> {
    const after = positionOf(cursor) ?? 0;
    await this.caughtUp(tenant);
    const rows = await this.database.ask((db) =>
      db
        .selectFrom('billing.ledger')
        .select(['position', 'record'])
        .where('tenant', '=', tenant)
        .where('account_id', '=', account_id)
        .where('position', '>', after)
        .orderBy('position')
        .limit(limit + 1)
        .execute(),
    );
    return pageOfRows(rows, limit);
  }

  async usage(tenant: string, input: InputOf<'ListUsage'>): Promise<Page<UsageRow>> {
    const { group_by = ['day'], since, before, limit = 1000 } = input;
    const offset = positionOf(input.cursor) ?? 0;
    const groups = [...new Set(group_by.length > 0 ? group_by : (['day'] as const))];
    const conditions = [
      sql`tenant = ${tenant}`,
      ...(['user_id', 'agent_id', 'model'] as const).map(
        (field) => input[field] && sql`${sql.ref(field)} = ${input[field]}`,
      ),
      since && sql`time >= ${new Date(since)}`,
      before && sql`time < ${new Date(before)}`,
    ].filter(Boolean);
    const columns = sql.raw(groups.map((_, at) => at + 1).join(', '));
    const query = sql<UsageRow>`
      select ${sql.join(groups.map((group) => GROUPS[group]))},
        count(*) filter (where not discarded) as calls,
        ${sql.join(TOKENS.map((name) => sql`coalesce(sum(${sql.ref(name)}) filter (where not discarded), 0)::bigint as ${sql.ref(name)}`))},
        sum(cost_usd) filter (where not discarded) as cost_usd,
        count(*) filter (where not discarded and cost_usd is null) as unpriced_calls,
        coalesce(sum(cost_usd) filter (where discarded), 0) as discarded_cost_usd
      from ${sql.table('billing.calls')} where ${sql.join(conditions, sql` and `)}
      group by ${columns} order by ${columns} limit ${limit + 1} offset ${offset}
    `;
    await this.caughtUp(tenant);
    const { rows } = await this.database.ask((db) => query.execute(db), 10_000);
    const tidy = (usd: string): string => formatUsd(parseUsd(usd));
    const data = rows.slice(0, limit).map((row) => ({
      ...row,
      cost_usd: row.cost_usd && tidy(row.cost_usd),
      discarded_cost_usd: tidy(row.discarded_cost_usd),
    }));
    return { data, next_cursor: rows.length > limit ? cursorAt(offset + limit) : null };
  }

  /** A sample of the holds that have stood for a while, with how far billing has read. */
  async oldHolds(
    before: Date,
    limit: number,
  ): Promise<{ tenant: string; run_id: string; account_id: string; position: number }[]> {
    return this.database.db
      .selectFrom(['billing.holds', 'billing.checkpoint'])
      .select(['tenant', 'run_id', 'account_id', 'position'])
      .where('held_at', '<', before)
      .orderBy(sql`random()`)
      .limit(limit)
      .execute();
  }

  /** Settling appends events, and only those make rows. */
  private async caughtUp(tenant: string): Promise<void> {
    await this.settled(tenant);
    await awaitProjection(
      this.database,
      this.broker,
      BILLING_SCHEMA,
      ['account', 'usage'].map((kind) => `runnel.log.${tenant}.${kind}.>`),
    );
  }
}
