import { Module } from '@nestjs/common';
import { AccessModule, TenantsModule } from '@runnel/access';
import { FilesModule } from '@runnel/files';
import { DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { Cancellation } from './cancellation';
import { Attachments } from './handlers/attachments';
import { RunCommands } from './handlers/run-commands';
import { RunQueries } from './handlers/run-queries';
import { SessionAccess } from './handlers/session-access';
import { SessionCommands } from './handlers/session-commands';
import { SessionQueries } from './handlers/session-queries';
import { Views } from './handlers/views';
import { HistoryProjection } from './history/history-projection';
import { HistoryQueries } from './history/history-queries';
import { OldSessions } from './history/old-sessions';
import { NearExecutor } from './near-executor';
import { SessionErasure } from './session-erasure';
import { Sessions } from './sessions';

/** Reads and writes sessions in the log. */
@Module({
  imports: [DatabaseModule],
  providers: [NearExecutor, Sessions],
  exports: [NearExecutor, Sessions],
})
export class SessionsModule {}

/** Ends runs and sessions, whether or not their executors are alive. */
@Module({
  imports: [SessionsModule],
  providers: [Cancellation, SessionErasure],
  exports: [SessionsModule, Cancellation, SessionErasure],
})
export class CancellationModule {}

export const SESSION_HANDLERS = [SessionCommands, SessionQueries, RunCommands, RunQueries] as const;
const SHARED = [Attachments, HistoryQueries, SessionAccess, Views, ...SESSION_HANDLERS];

@Module({
  imports: [AccessModule, CancellationModule, DatabaseModule, FilesModule],
  providers: SHARED,
  exports: [CancellationModule, ...SHARED],
})
export class SessionHandlersModule {}

@Module({
  imports: [ProjectionsModule.of('projector'), CancellationModule, TenantsModule],
  controllers: [HistoryProjection],
  providers: [OldSessions],
})
export class HistoryProjectionModule {}
