import { liveSubject, LOG_STREAM, messageOf } from '@runnel/contracts';
import {
  diskOf,
  isStorageFull,
  shortageOf,
  sizeText,
  storedBytes,
  type Broker,
} from '@runnel/event-log';
import { failed, ok, warning, type Finding } from './checks';

const WARNING_SHARE = 0.8;
/** With more subjects than this, a walk over them holds appends back for longer than a request should take. */
const MANY_SUBJECTS = 200_000;
/** The stream's own limit is as good as reached with less than a few events to go. */
const LAST_BYTES = 4096;

/** Why NATS itself would refuse a write, if it would. */
async function refusalOf(broker: Broker): Promise<string | undefined> {
  const { config, state } = await broker.manager.streams.info(LOG_STREAM);
  if (config.max_bytes > 0 && state.bytes + LAST_BYTES > config.max_bytes)
    return `${LOG_STREAM} is at its own max_bytes`;
  // No client is told of max_file_store, so a message that nobody reads finds it out.
  return broker.requests.send(liveSubject({ tenant: '_', id: '\ndoctor' }), '{}').then(
    () => undefined,
    (error: unknown) =>
      isStorageFull(error) ? `NATS refuses writes: ${messageOf(error)}` : undefined,
  );
}

/** For an instance that is not running, perhaps for this reason. */
export function checkDisk(folder: string): Finding[] {
  const shortage = shortageOf(0, diskOf(folder), { folder });
  return shortage ? [failed('room', shortage.cause, shortage.cure)] : [];
}

/** How full the log and its disk are. */
export async function checkRoom(
  broker: Broker,
  limits: { maxBytes?: number; folder?: string },
): Promise<Finding> {
  const used = await storedBytes(broker);
  const disk = diskOf(limits.folder);
  const shortage = shortageOf(used, disk, limits);
  if (shortage) return failed('room', shortage.cause, shortage.cure);
  const refusal = await refusalOf(broker);
  if (refusal)
    return failed(
      'room',
      refusal,
      'raise that limit, or max_file_store, in NATS; log.max_bytes is the cap that lets you erase',
    );
  const { maxBytes } = limits;
  const detail = [
    `the log holds ${sizeText(used)}${maxBytes ? ` of ${sizeText(maxBytes)}` : ''}`,
    disk
      ? `its disk has ${sizeText(disk.freeBytes)} of ${sizeText(disk.totalBytes)} free`
      : 'its disk is not watched without RUNNEL_NATS_FOLDER',
  ].join(', and ');
  const share = Math.max(
    used / (maxBytes ?? Infinity),
    disk ? 1 - disk.freeBytes / disk.totalBytes : 0,
  );
  return share < WARNING_SHARE
    ? ok('room', detail)
    : warning('room', detail, 'add space, erase sessions, or set retention_idle_ms');
}

/** Names the outside consumers that make a large log's appends wait. */
export async function checkOutsideConsumers({ manager }: Broker): Promise<Finding[]> {
  const { state } = await manager.streams.info(LOG_STREAM);
  if ((state.num_subjects ?? 0) < MANY_SUBJECTS) return [];
  const direct = (await Array.fromAsync(manager.consumers.list(LOG_STREAM))).filter(({ name }) =>
    name.startsWith('con_'),
  );
  if (direct.length === 0) return [];
  const names = direct
    .slice(0, 5)
    .map(({ name }) => name)
    .join(', ');
  return [
    warning(
      'outside consumers',
      `${names}: a durable on a log of this size can hold appends back`,
      'make each anew with "queue": true',
    ),
  ];
}
