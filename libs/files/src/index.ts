export { FileHandlers } from './file-handlers';
export { Files } from './files';
export { FilesModule } from './files.module';
