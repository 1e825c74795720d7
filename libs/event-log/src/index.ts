export { artifactNotFound, Artifacts, MAX_INLINE_BYTES } from './artifacts';
export { BACKUP_FORMAT, type BackupLine } from './backup/backup-format';
export { dumpStreams } from './backup/dump-streams';
export { StreamLoader } from './backup/stream-loader';
export { Broker, isSupportedServer } from './broker/broker';
export { eventHeaders } from './broker/event-headers';
export { endOfLog, holdsNone } from './broker/log-end';
export type { Delivered, LogRecord } from './broker/recent-appends';
export { fromLeader, lastMessage, messageAt, nextMessage, type Start } from './broker/leader-reads';
export { refuseBesideOlderRelease } from './broker/older-releases';
export { diskOf, diskReserve, shortageOf, sizeText } from './broker/room';
export { readAll, readPage } from './broker/stream-reads';
export { startUpkeep, storedBytes } from './broker/upkeep';
export { isStorageFull } from './broker/write-errors';
export { QueueFiller } from './queues/queue-filler';
export { createQueue, deleteQueue } from './queues/queues';
export { ensureStreams, isApiError, MEASURES_STREAM, MEASURES_SUBJECT } from './broker/streams';
export { EventLog } from './event-log';
export {
  Aggregates,
  idempotencyConflict,
  isRepeat,
  type Decider,
  type Origin,
  type Outcome,
} from './journals/aggregates';
export {
  BatchTooLarge,
  idOf,
  parseEvent,
  UnreadableEvent,
  type Entry,
} from './journals/event-codec';
export { Followers, type Following } from './journals/followers';
export { Journal, type Kind } from './journals/journal';
export type { ProjectedEvents } from './journals/journals';
export { purgeBefore, purgeBesideLog } from './journals/purge';
export { RequestClaims } from './journals/request-claims';
export { appendUnguarded } from './journals/standalone-events';
export { KeyedQueue } from './keyed-queue';
export type { Logger } from './logger';
export { FileStore } from './stores/file-store';
export { JetStreamStore } from './stores/jetstream-store';
export { JsonValues } from './stores/json-values';
export { MemoryStore } from './stores/memory-store';
export { Store } from './stores/store';
export { DurablePump } from './transport/durable-pump';
export { JetStreamServer, KeepErrorFilter } from './transport/jetstream-server';
export { hurry } from './transport/ordered-pump';
export {
  DurableConsumer,
  OrderedConsumer,
  type Batch,
  type Delivery,
  type Verdict,
} from './transport/patterns';
export { SharedReplay } from './transport/shared-replay';
