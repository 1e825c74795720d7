import { Module } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { MemoryHandlersModule } from '@runnel/memory';
import { SessionHandlersModule } from '@runnel/sessions';
import { ErasureHandlers } from './erasure-handlers';

@Module({
  imports: [AccessModule, MemoryHandlersModule, SessionHandlersModule],
  providers: [ErasureHandlers],
  exports: [ErasureHandlers],
})
export class ErasureModule {}
