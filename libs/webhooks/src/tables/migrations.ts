import { checkpointTables, type Migrations } from '@runnel/projections';

export const WEBHOOK_MIGRATIONS: Migrations = {
  '001-deliveries': [
    ...checkpointTables('webhooks'),
    `create table webhooks.endpoints (
      id text collate "C" primary key,
      tenant text collate "C" not null,
      types text[] not null,
      busy_until timestamptz not null default '-infinity'
    )`,
    'create index on webhooks.endpoints (tenant)',
    `create table webhooks.deliveries (
      webhook_id text collate "C" not null,
      position bigint not null,
      id text collate "C" not null,
      resource text collate "C" not null,
      type text not null,
      session_id text,
      run_id text,
      status text not null default 'pending',
      attempts integer not null default 0,
      failures integer not null default 0,
      response_status integer,
      error text,
      created_at timestamptz not null,
      since timestamptz not null,
      last_attempt_at timestamptz,
      next_attempt_at timestamptz,
      primary key (webhook_id, position)
    )`,
    'create index on webhooks.deliveries (id)',
    'create index on webhooks.deliveries (resource)',
    `create index on webhooks.deliveries (webhook_id, next_attempt_at, position) where status = 'pending'`,
    `create index on webhooks.deliveries (webhook_id, position) where status = 'failed'`,
    `create index on webhooks.deliveries (since) where status <> 'pending'`,
  ],
};
