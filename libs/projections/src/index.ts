export { backlogs, type Backlog } from './backlog';
export { checkpointTables, stateOf } from './checkpoints';
export { inFormat } from './csv';
export { Database } from './database';
export { awaitProjection } from './freshness';
export { ForeignObject, ownTables } from './own-tables';
export {
  cursorAt,
  newestOf,
  PAGE_WEIGHT,
  pageOfList,
  pageOfRows,
  positionOf,
  withinWeight,
  type PageRow,
} from './paging';
export { Projection } from './projection';
export { DatabaseModule, ProjectionsModule } from './projections.module';
export { Projections } from './projections';
export { notePurge, purgesTable, sweepPurges, type Purging } from './purges';
export { emptyProjections } from './rebuild';
export { insertRows, insertTogether, type Row } from './rows';
export { projectedOf, type Migrations, type Schema } from './schema';
export type { Json, Tables, Tx } from './tables';
export { CERTIFICATE_CURE, isUntrustedCertificate } from './certificates';
