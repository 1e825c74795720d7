import { checkpointTables, purgesTable, type Migrations } from '@runnel/projections';
import { stampsTable, wordIndexOn } from '@runnel/search';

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
  // The rows that are there get no `activity`, which marks them for folding anew.
  '004-chats': [
    `alter table projector.sessions add activity bigint, add title_words text collate "C" not null default ''`,
    'create index on projector.sessions (tenant, activity)',
    'create index on projector.sessions (tenant, user_id, activity) where user_id is not null',
    `alter table projector.runs
      add agent_id text,
      add labels text[] not null default '{}',
      add score real,
      add waiting boolean not null default false,
      add turn bigint,
      add replaced boolean not null default false`,
    'create index on projector.runs (tenant, agent_id, position)',
    `create index on projector.runs using gin (labels) where labels <> '{}'`,
    'create index on projector.runs (tenant, position) where score is not null',
    'create index on projector.runs (tenant, position) where waiting',
    `create table projector.passages (
      tenant text collate "C" not null,
      session_id text collate "C" not null,
      message_id text collate "C" not null,
      run_id text collate "C",
      user_id text collate "C",
      position bigint not null,
      place integer not null,
      words text collate "C" not null,
      primary key (session_id, tenant, message_id)
    )`,
    'create index on projector.passages (tenant, user_id, position) where user_id is not null',
    wordIndexOn('projector.passages'),
    stampsTable('projector'),
    'create index on projector.sessions (position) where activity is null',
  ],
  // The rows that are there get no time. Their last event's is filled in once a tenant needs it.
  '005-idle-sessions': [
    'alter table projector.sessions add touched_at timestamptz',
    'create index on projector.sessions (tenant, touched_at)',
  ],
};
