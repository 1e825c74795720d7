export { Cancellation } from './cancellation';
export { Attachments } from './handlers/attachments';
export type { ParsedInput } from './handlers/run-input';
export { eventsOfRun, RunQueries } from './handlers/run-queries';
export { refOf, SessionAccess } from './handlers/session-access';
export { requireStorableFields } from './handlers/stored-sizes';
export { attachmentPath, Views } from './handlers/views';
export { requireVisible, sessionOfRun } from './handlers/visibility';
export { HistoryQueries } from './history/history-queries';
export { passageNamed, passagesOf } from './history/passage-scope';
export { HISTORY_SCHEMA } from './history/schema';
export { NearExecutor, type DecidedRun, type Offer } from './near-executor';
export { parseDelta, readDeltas } from './read-deltas';
export { SessionErasure } from './session-erasure';
export { SESSION_KIND, Sessions, TRUSTED_MS, type SessionJournal } from './sessions';
export {
  CancellationModule,
  HistoryProjectionModule,
  SESSION_HANDLERS,
  SessionHandlersModule,
  SessionsModule,
} from './sessions.module';
