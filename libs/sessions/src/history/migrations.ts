import { checkpointTables, purgesTable, type Migrations } from '@runnel/projections';

// An id leads its key, so that most comparisons end at the first column.
export const HISTORY_MIGRATIONS: Migrations = {
  '001-history': [
    ...checkpointTables('projector'),
    purgesTable('projector'),
    `create table projector.sessions (
      tenant text collate "C" not null,
      id text collate "C" not null,
      position bigint not null,
      status text not null,
      agent_id text not null,
      user_id text,
      tags text[] not null,
      created_at timestamptz not null,
      ended_at timestamptz,
      parked boolean not null default false,
      record json not null,
      primary key (id, tenant)
    )`,
    'create index on projector.sessions (tenant, position)',
    'create index on projector.sessions (tenant, user_id, position) where user_id is not null',
    `create index on projector.sessions (tenant, position)
      where status in ('pending', 'active', 'paused')`,
    `create index on projector.sessions using gin (tags) where tags <> '{}'`,
    'create index on projector.sessions (tenant, ended_at) where ended_at is not null',
    `create table projector.runs (
      tenant text collate "C" not null,
      id text collate "C" not null,
      position bigint not null,
      session_id text collate "C" not null,
      user_id text,
      status text not null,
      parked boolean not null default false,
      record json not null,
      primary key (id, tenant)
    )`,
    'create index on projector.runs (tenant, position)',
    'create index on projector.runs (session_id, tenant)',
    'create index on projector.runs (tenant, user_id, position) where user_id is not null',
    `create index on projector.runs (tenant, position)
      where status in ('pending', 'running', 'paused')`,
    `create table projector.events (
      tenant text collate "C" not null,
      session_id text collate "C" not null,
      sequence integer not null,
      position bigint not null,
      json text not null,
      primary key (session_id, tenant, sequence)
    )`,
  ],
  // No old row is rewritten but the open runs', so that this is quick on a large table.
  '002-weights-and-makers': [
    'alter table projector.sessions add weight integer, add by_user boolean not null default false',
    'alter table projector.runs add weight integer, add by_user boolean not null default false',
    `update projector.runs set by_user = true
      from projector.events
      where runs.status in ('pending', 'running', 'paused')
        and (events.session_id, events.tenant, events.position) = (runs.session_id, runs.tenant, runs.position)
        and split_part(events.json, '"data":', 1) like '%"actor":"user:%'`,
    `create index on projector.runs (tenant, user_id) where by_user and status in ('pending', 'running')`,
  ],
  '003-throwaways': [
    'alter table projector.sessions add erase_at timestamptz',
    'alter table projector.runs add throwaway boolean not null default false',
    'create index on projector.sessions (erase_at) where erase_at is not null',
  ],
};
