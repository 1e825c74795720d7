import { statfsSync } from 'node:fs';
import { messageOf, RunnelError } from '@runnel/contracts';
import type { Logger } from '../logger';
import { logUnavailable } from './unavailable';
import { isStorageFull } from './write-errors';

const MB = 1024 * 1024;
/** The rest of `log.max_bytes` is kept for endings, charges, seals and erasures. */
const NEW_WORK_SHARE = 0.9;
/** With less than this, the next write could fail, after which NATS stores nothing until it is restarted. */
const LAST_BYTES = MB;
const DISK_MAX_AGE_MS = 20;
/** For so long after NATS has refused a write, the log counts as full. */
const REFUSAL_MS = 30_000;

export interface Disk {
  freeBytes: number;
  totalBytes: number;
}

export interface RoomLimits {
  maxBytes?: number;
  /** A folder on the disk that NATS writes to, if this process can see one. */
  folder?: string;
}

export function diskOf(folder: string | undefined): Disk | undefined {
  try {
    if (!folder) return undefined;
    const { bavail, blocks, bsize } = statfsSync(folder);
    return blocks > 0 ? { freeBytes: bavail * bsize, totalBytes: blocks * bsize } : undefined;
  } catch {
    return undefined;
  }
}

/** The free space that new work leaves alone. */
export function diskReserve({ totalBytes }: Disk): number {
  return Math.min(256 * MB, totalBytes / 20);
}

export function sizeText(bytes: number): string {
  const [unit, size] =
    bytes >= 1024 * MB ? ['GiB', 1024 * MB] : bytes >= MB ? ['MiB', MB] : ['KiB', 1024];
  return `${(bytes / size).toFixed(1)} ${unit}`;
}

/** Why there is no room for new work. The cause is for the operator, and callers get only the limit. */
export interface Shortage {
  limit: 'disk' | 'max_bytes';
  cause: string;
  cure: string;
}

export function shortageOf(
  usedBytes: number,
  disk: Disk | undefined,
  { maxBytes, folder }: RoomLimits,
): Shortage | undefined {
  if (disk && disk.freeBytes < diskReserve(disk))
    return {
      limit: 'disk',
      cause: `the disk under ${folder} is full: ${sizeText(disk.freeBytes)} of ${sizeText(disk.totalBytes)} is free`,
      cure: `free at least ${sizeText(diskReserve(disk))} there; Runnel then goes on by itself`,
    };
  if (maxBytes === undefined || usedBytes < maxBytes * NEW_WORK_SHARE) return undefined;
  return {
    limit: 'max_bytes',
    cause: `the log is full: it holds ${sizeText(usedBytes)}, and log.max_bytes is ${sizeText(maxBytes)}, of which the last tenth is kept for endings and erasures`,
    cure: 'erase sessions, set retention_idle_ms, or raise log.max_bytes',
  };
}

function storageFull(limit: Shortage['limit'], cause?: unknown): RunnelError {
  const detail =
    limit === 'disk'
      ? 'The disk under the event log is full. The operator must add space; then retry, with the same Idempotency-Key if you sent one.'
      : 'The event log is at log.max_bytes, so it takes no new work. Erase sessions, or have the operator raise the limit.';
  return new RunnelError('storage_full', detail, { cause });
}

/** Whether the log has room, by the operator's cap and by its disk. */
export class Room {
  limits: RoomLimits = {};
  /** As last measured, with what this process has written since. */
  usedBytes = 0;
  private measured: { disk: Disk | undefined; at: number } | undefined;
  private refusedAt = -Infinity;
  private reported: Shortage['limit'] | undefined;

  constructor(private readonly logger: Logger) {}

  get disk(): Disk | undefined {
    const at = performance.now();
    if (!this.measured || at - this.measured.at > DISK_MAX_AGE_MS)
      this.measured = { disk: diskOf(this.limits.folder), at };
    return this.measured.disk;
  }

  get isFull(): boolean {
    return this.shortage() !== undefined || performance.now() - this.refusedAt < REFUSAL_MS;
  }

  /** The used share of each limit that there is. */
  get usedRatios(): Partial<Record<Shortage['limit'], number>> {
    const { disk, usedBytes, limits } = this;
    return {
      ...(limits.maxBytes && { max_bytes: usedBytes / limits.maxBytes }),
      ...(disk && { disk: 1 - disk.freeBytes / disk.totalBytes }),
    };
  }

  /** Also logs each change. */
  shortage(): Shortage | undefined {
    const shortage = shortageOf(this.usedBytes, this.disk, this.limits);
    if (shortage?.limit === this.reported) return shortage;
    this.reported = shortage?.limit;
    if (shortage)
      this.logger.error({ cure: shortage.cure }, `${shortage.cause}, so new work is refused`);
    else this.logger.info({}, 'the log has room again');
    return shortage;
  }

  requireForNewWork(): void {
    const shortage = this.shortage();
    if (shortage) throw storageFull(shortage.limit);
  }

  /** Counts a write that is about to be sent, unless the disk could not take it. */
  take(bytes: number): void {
    if ((this.disk?.freeBytes ?? Infinity) < LAST_BYTES + bytes) throw storageFull('disk');
    this.usedBytes += bytes;
  }

  /** What a caller is told of a write that failed. NATS gives no answer at all when its disk is full. */
  failure(error: unknown): RunnelError {
    if (error instanceof RunnelError) return error;
    if (!isStorageFull(error))
      return this.shortage()?.limit === 'disk' ? storageFull('disk', error) : logUnavailable(error);
    if (performance.now() - this.refusedAt >= REFUSAL_MS) {
      this.refusedAt = performance.now();
      this.logger.error(
        { cure: 'raise max_file_store in NATS, or the max_bytes of its stream' },
        `JetStream is full: ${messageOf(error)}`,
      );
    }
    return new RunnelError(
      'storage_full',
      `JetStream cannot store more (${error.message}). Nothing was written; the operator must add space.`,
      { cause: error },
    );
  }
}
