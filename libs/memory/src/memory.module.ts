import { Module } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { SessionsModule } from '@runnel/sessions';
import { Memories } from './memories';
import { MemoryHandlers } from './memory-handlers';
import { MemoryProjection } from './memory-projection';
import { MemoryTools } from './memory-tools';
import { RecalledMemories } from './recalled-memories';
import { Recalls } from './recalls';
import { MemoryQueries } from './tables/memory-queries';

@Module({
  imports: [DatabaseModule],
  providers: [Memories, MemoryQueries],
  exports: [Memories, MemoryQueries],
})
class MemoriesModule {}

/** What an executor needs to give a run its memories and the memory tools. */
@Module({
  imports: [MemoriesModule],
  providers: [MemoryTools, RecalledMemories],
  exports: [MemoryTools, RecalledMemories],
})
export class RunMemoryModule {}

@Module({
  imports: [AccessModule, MemoriesModule],
  providers: [MemoryHandlers],
  exports: [MemoryHandlers],
})
export class MemoryHandlersModule {}

/** Keeps the search index, and answers runs' requests for their memories. */
@Module({
  imports: [ProjectionsModule.of('memory'), MemoriesModule, SessionsModule],
  controllers: [MemoryProjection, Recalls],
})
export class MemoryIndexModule {}
