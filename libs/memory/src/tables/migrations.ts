import { checkpointTables, purgesTable, type Migrations } from '@runnel/projections';
import { stampsTable, wordIndexOn } from '@runnel/search';

export const MEMORY_MIGRATIONS: Migrations = {
  '001-memories': [
    ...checkpointTables('memory'),
    purgesTable('memory'),
    `create table memory.memories (
      position bigint primary key,
      tenant text collate "C" not null,
      id text collate "C" not null,
      kind text not null,
      user_id text collate "C",
      agent_id text,
      session_id text collate "C",
      thread_id text,
      run_id text,
      sources text[] not null,
      pinned boolean not null,
      salience double precision not null,
      created_at timestamptz not null,
      expires_at timestamptz,
      erased boolean not null,
      owner bigint not null,
      length integer not null,
      terms bigint[] not null,
      record json not null,
      unique (tenant, id)
    )`,
    'create index on memory.memories (tenant, position)',
    'create index on memory.memories (tenant, user_id, position)',

    'create index on memory.memories (tenant, session_id) where session_id is not null',
    `create index on memory.memories using gin (sources) where sources <> '{}'`,
    'create index on memory.memories (expires_at) where expires_at is not null',
    'create index on memory.memories (position) where erased',
    // How many memories each user has, and how many words, so that no search has to count them.
    `create table memory.corpora (
      tenant text collate "C" not null,
      owner bigint not null,
      size bigint not null,
      words bigint not null,
      primary key (tenant, owner)
    )`,
    // A search reads only this index, in which one user's postings of a term stand together.
    `create table memory.postings (
      term bigint not null,
      owner bigint not null,
      position bigint not null,
      frequency smallint not null,
      length integer not null,
      lift real not null,
      primary key (term, owner, position) include (frequency, length, lift)
    ) with (autovacuum_vacuum_insert_scale_factor = 0.02)`,
  ],
  '002-weights-and-runs': [
    'alter table memory.memories add weight integer',
    // These are the keys of `runsKey`. What the `remember` tool stored cites its session already.
    `update memory.memories set sources = sources || array(
        select E'runs\\t' || substr(run, 21)
        from unnest(array[run_id] || array(
          select substr(source, 5) from unnest(sources) as source where source like E'run\\n%'
        )) as run
        where length(run) > 20
      )
      where run_id is not null or (sources @> array[E'run\\n'] and not sources @> array[E'session\\n'])`,
  ],
  // The rows are made anew from the log, in the index that messages have too.
  '003-words-and-vectors': [
    'drop table if exists memory.postings',
    'drop table if exists memory.corpora',
    'truncate memory.memories, memory.purges, memory.parked',
    'update memory.checkpoint set position = 0, event_id = null',
    `alter table memory.memories
      drop owner, drop length, drop terms,
      add version bigint not null,
      add words text collate "C" not null,
      add fact text collate "C" not null,
      add thread text,
      add lift real not null,
      add vector bytea,
      add vector_model text collate "C" not null default ''`,
    'create index on memory.memories (fact)',
    'create index on memory.memories (tenant, user_id, position) where pinned',
    'create index on memory.memories (tenant, thread_id) where thread_id is not null',
    'create index on memory.memories (vector_model, position)',
    wordIndexOn('memory.memories'),
    stampsTable('memory'),
  ],
};
