import type { JetStreamApiError } from '@nats-io/jetstream';
import { isApiError } from './streams';

const WRONG_LAST_ID = 10070;
const WRONG_LAST_SEQUENCE = 10071;
/** The subject has a write in flight. Even a sole writer gets this in a cluster. */
const LAST_SEQUENCE_UNKNOWN = 10164;
const STORE_FAILED = 10077;
const INSUFFICIENT_RESOURCES = 10023;
const ACCOUNT_RESOURCES_EXCEEDED = 10002;

/** The write was not stored, and should be decided again on what is there now. */
export function isConflict(error: unknown): boolean {
  return isApiError(error, WRONG_LAST_ID, WRONG_LAST_SEQUENCE, LAST_SEQUENCE_UNKNOWN);
}

export function isStorageFull(error: unknown): error is JetStreamApiError {
  return isApiError(error, STORE_FAILED, INSUFFICIENT_RESOURCES, ACCOUNT_RESOURCES_EXCEEDED);
}
