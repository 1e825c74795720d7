import { checkpointTables, type Migrations } from '@runnel/projections';

export const BILLING_MIGRATIONS: Migrations = {
  '001-ledger': [
    ...checkpointTables('billing'),
    `create table billing.ledger (
      position bigint primary key,
      tenant text collate "C" not null,
      account_id text collate "C" not null,
      record json not null
    )`,
    'create index on billing.ledger (tenant, account_id, position)',
    `create table billing.calls (
      position bigint primary key,
      tenant text collate "C" not null,
      time timestamptz not null,
      user_id text collate "C",
      agent_id text collate "C" not null,
      model text collate "C",
      input_tokens bigint not null,
      output_tokens bigint not null,
      cache_read_tokens bigint not null,
      cache_write_tokens bigint not null,
      reasoning_tokens bigint not null,
      cost_usd numeric,
      discarded boolean not null
    )`,
    'create index on billing.calls (tenant, time)',
    `create table billing.holds (
      tenant text collate "C" not null,
      run_id text collate "C" not null,
      account_id text not null,
      held_at timestamptz not null,
      primary key (tenant, run_id)
    )`,
  ],
};
