export { ApiModule } from './api.module';
export { httpIncoming, ownUrlOf } from './http-incoming';
export { isMultipartUpload, readMultipart } from './multipart';
export { OperationRunner, type Incoming, type Result } from './operation-runner';
export { SCHEMAS } from './schemas';
export { sendBytes } from './send-bytes';
export { releaseSoon, SMALL_BODY_BYTES, untilClosed, Uploads } from './uploads';
