// What the generators need, without the service itself.
export { GRPC_PACKAGE, GRPC_SERVICE, STREAM_RPC } from '../grpc/descriptors';
export { CLEAR_FIELD, EMPTY_FIELD, LIST_SUFFIX } from '../grpc/transcode';
export { apiSchemas } from './api-schemas';
export { asyncApiDocument } from './asyncapi';
export {
  propertiesOf,
  refName,
  resourceField,
  toJsonSchemas,
  type JsonSchema,
} from './json-schemas';
export { openApiDocument } from './openapi';
