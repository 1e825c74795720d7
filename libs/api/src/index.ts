export { ApiModule } from './api.module';
export { httpIncoming } from './http-incoming';
export { OperationRunner } from './operation-runner';
export { SCHEMAS } from './schemas';
export { releaseSoon, SMALL_BODY_BYTES, untilClosed, Uploads } from './uploads';
