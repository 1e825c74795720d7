import { Module } from '@nestjs/common';
import type { Service } from '@runnel/host';
import { MemoryIndexModule } from '@runnel/memory';

@Module({ imports: [MemoryIndexModule] })
class MemoryServiceModule {}

export const service: Service = { name: 'memory', module: MemoryServiceModule };
