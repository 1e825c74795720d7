import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { ERROR_STATUS, type ErrorCode, type RunnelError } from '@runnel/contracts';

const BY_HTTP_STATUS: Record<(typeof ERROR_STATUS)[ErrorCode], status> = {
  400: status.INVALID_ARGUMENT,
  401: status.UNAUTHENTICATED,
  402: status.FAILED_PRECONDITION,
  403: status.PERMISSION_DENIED,
  404: status.NOT_FOUND,
  409: status.FAILED_PRECONDITION,
  413: status.RESOURCE_EXHAUSTED,
  415: status.INVALID_ARGUMENT,
  422: status.INVALID_ARGUMENT,
  502: status.UNAVAILABLE,
  429: status.RESOURCE_EXHAUSTED,
  500: status.INTERNAL,
  503: status.UNAVAILABLE,
  507: status.RESOURCE_EXHAUSTED,
};

/** The API's own code leads the details, and stands in the trailer `runnel-code`. */
export function grpcError({ code, message }: RunnelError): Error & StatusObject {
  const metadata = new Metadata();
  metadata.set('runnel-code', code);
  // Details travel in a header, which a long id must not overflow.
  const details = `${code}: ${message}`.slice(0, 512).toWellFormed();
  return Object.assign(new Error(details), {
    code: BY_HTTP_STATUS[ERROR_STATUS[code]],
    details,
    metadata,
  });
}
