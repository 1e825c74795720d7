import { Module } from '@nestjs/common';
import { AccessModule } from '@runnel/access';
import { FileHandlers } from './file-handlers';
import { Files } from './files';

/** Keeps uploads, and answers for them. */
@Module({
  imports: [AccessModule],
  providers: [Files, FileHandlers],
  exports: [Files, FileHandlers],
})
export class FilesModule {}
