import { Module } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { Database, DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { Corpora } from '@runnel/search';
import { SessionsModule } from '@runnel/sessions';
import { Embedder } from './embeddings/embedder';
import { EmbeddingServer } from './embeddings/embedding-server';
import { Facts } from './facts';
import { LostSources } from './lost-sources';
import { Memories } from './memories';
import { MemoryHandlers } from './memory-handlers';
import { MemoryProjection } from './memory-projection';
import { MemoryTools } from './memory-tools';
import { RecallChoice } from './recall-choice';
import { RecalledMemories } from './recalled-memories';
import { RecalledPassages } from './recalled-passages';
import { Recalls } from './recalls';
import { Retractions } from './retractions';
import { MemoryQueries } from './tables/memory-queries';
import { MemorySearch } from './tables/memory-search';

@Module({
  imports: [DatabaseModule],
  providers: [
    EmbeddingServer,
    Memories,
    MemoryQueries,
    MemorySearch,
    {
      provide: Corpora,
      inject: [Database],
      useFactory: (database: Database) => new Corpora(database),
    },
  ],
  exports: [Corpora, EmbeddingServer, Memories, MemoryQueries, MemorySearch],
})
class MemoriesModule {}

/** What an executor needs to give a run its memories and the memory tools. */
@Module({
  imports: [MemoriesModule, SessionsModule],
  providers: [Facts, MemoryTools, RecalledMemories, RecalledPassages],
  exports: [Facts, MemoryTools, RecalledMemories],
})
export class RunMemoryModule {}

@Module({
  imports: [AccessModule, MemoriesModule, SessionsModule],
  providers: [LostSources, MemoryHandlers],
  exports: [MemoryHandlers],
})
export class MemoryHandlersModule {}

/** Keeps the search index, and answers runs' requests for their memories. */
@Module({
  imports: [ProjectionsModule.of('memory'), MemoriesModule, SessionsModule],
  controllers: [MemoryProjection, Recalls, Retractions],
  providers: [Embedder, Facts, LostSources, RecallChoice],
})
export class MemoryIndexModule {}
