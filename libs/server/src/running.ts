import { setTimeout as sleep } from 'node:timers/promises';
import { DataFolder } from './data-folder';
import { isLocked } from './lock';

export const RUNNING_FILE = 'running.json';
const STARTUP_PATIENCE_MS = 60_000;

export interface Addresses {
  url: string;
  gateway_url: string;
  grpc: string;
  /** Where each service answers `/healthz`, `/readyz` and `/metrics`. */
  service_urls: Record<string, string>;
}

/** What `runnel up --json` prints. The data folder has it too, with the ids of restarted children. */
export interface Running extends Addresses {
  nats_url: string;
  database_url: string;
  schema_prefix?: string;
  log_max_bytes?: number;
  api_key: string;
  pid: number;
  pids: Record<string, number | undefined>;
  /** The flags that `runnel config` needs to show this instance's settings. */
  started_with: { config?: string; model?: string };
}

/** The instance that holds a data folder, waiting for one that is still starting. */
export async function findRunning(data: string): Promise<Running | undefined> {
  for (
    let waitedMs = 0;
    waitedMs < STARTUP_PATIENCE_MS && (await isLocked(data));
    waitedMs += 100
  ) {
    const text = new DataFolder(data).read(RUNNING_FILE);
    if (text) return JSON.parse(text) as Running;
    await sleep(100);
  }
  return undefined;
}
