import { Module } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { FilesModule } from '@runnel/files';
import { MemoryHandlersModule } from '@runnel/memory';
import { SessionHandlersModule } from '@runnel/sessions';
import { ErasureHandlers } from './erasure-handlers';

@Module({
  imports: [AccessModule, FilesModule, MemoryHandlersModule, SessionHandlersModule],
  providers: [ErasureHandlers],
  exports: [ErasureHandlers],
})
export class ErasureModule {}
