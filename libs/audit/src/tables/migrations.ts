import { checkpointTables, type Migrations } from '@runnel/projections';

export const AUDIT_MIGRATIONS: Migrations = {
  '001-entries': [
    ...checkpointTables('audit'),
    // Every column is text as it was hashed, the time too, so that no change to one goes unseen.
    `create table audit.entries (
      tenant text collate "C" not null,
      sequence bigint not null,
      time text collate "C" not null,
      actor text collate "C" not null,
      action text collate "C" not null,
      resource text collate "C" not null,
      run_id text collate "C",
      digest text not null,
      hash text not null,
      primary key (tenant, sequence)
    )`,
    'create index on audit.entries (resource, tenant)',
  ],
};
