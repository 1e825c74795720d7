export { Facts } from './facts';
export { MemoryHandlers } from './memory-handlers';
export { MemoryTools } from './memory-tools';
export { MemoryHandlersModule, MemoryIndexModule, RunMemoryModule } from './memory.module';
export { RecalledMemories } from './recalled-memories';
export { MEMORY_SCHEMA } from './tables/schema';
