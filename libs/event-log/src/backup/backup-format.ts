import type { ConsumerConfig, StreamConfig } from '@nats-io/jetstream';

export const BACKUP_FORMAT = 1;

/** A backup is gzipped JSON, one of these on each line, from `header` to `end`. */
export type BackupLine =
  | { type: 'header'; format: number; version: string; time: string }
  | { type: 'file'; path: string; base64: string }
  | { type: 'stream'; config: StreamConfig }
  | BackupMessage
  | { type: 'consumer'; config: ConsumerConfig }
  | { type: 'end' };

export interface BackupMessage {
  type: 'message';
  stream: string;
  position: number;
  subject: string;
  headers: Record<string, string>;
  /** The log's events are text, and the stores' values may not be. */
  text?: string;
  base64?: string;
}
