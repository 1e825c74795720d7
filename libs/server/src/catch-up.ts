import { setTimeout as sleep } from 'node:timers/promises';
import { SCHEMAS } from '@runnel/api';
import { messageOf, StartupError } from '@runnel/contracts';
import { stateOf, type Database } from '@runnel/projections';

const STALL_MS = 60_000;
const POLL_MS = 100;

/** How far the slowest projection has read. That of webhooks is new in an upgraded database, and holds up no other list. */
export async function slowestPosition(database: Database): Promise<number> {
  const states = await Promise.all(
    SCHEMAS.filter(({ name }) => name !== 'webhooks').map((schema) => stateOf(database, schema)),
  );
  return Math.min(...states.map((state) => state?.position ?? 0));
}

/** Reports the slowest projection's position until each has reached `through`. Gives how many events are parked. */
export async function followCatchUp(
  database: Database,
  through: number,
  onPosition: (position: number) => void,
  signal?: AbortSignal,
): Promise<number> {
  let progress = -1;
  let movedAt = performance.now();
  for (;;) {
    await sleep(POLL_MS, undefined, { signal });
    const states = await Promise.all(
      SCHEMAS.map(async (schema) => ({
        schema: schema.name,
        position: -1,
        parked: 0,
        ...(await stateOf(database, schema)),
      })),
    );
    const behind = states.filter(({ position }) => position < through);
    onPosition(Math.max(0, Math.min(through, ...behind.map(({ position }) => position))));
    if (behind.length === 0) return states.reduce((sum, { parked }) => sum + parked, 0);
    const total = states.reduce((sum, { position }) => sum + position, 0);
    if (total !== progress) {
      progress = total;
      movedAt = performance.now();
    }
    if (performance.now() - movedAt > STALL_MS) {
      throw new StartupError(
        `the ${behind[0]?.schema} service has made no progress for a minute; see its log, or "runnel doctor"`,
      );
    }
  }
}

export interface Backfill {
  /** Where the log ended at the start. */
  through: number;
  database: Database;
}

/** Says on stderr that lists have to wait, how far that is, and when it is over. */
export async function announceCatchUp(
  { database, through }: Backfill,
  signal: AbortSignal,
): Promise<void> {
  const say = (line: string): void => {
    process.stderr.write(`${line}\n`);
  };
  const startedAt = performance.now();
  let saidAt = startedAt;
  say(
    `Catching up: Postgres is being filled from the log's ${through} events. Runs work now, and lists answer 503 until that is done.`,
  );
  try {
    await followCatchUp(
      database,
      through,
      (position) => {
        if (performance.now() - saidAt < 2000) return;
        saidAt = performance.now();
        say(`Catching up: ${Math.floor((100 * position) / through)}% (${position}/${through})`);
      },
      signal,
    );
    say(`Caught up in ${((performance.now() - startedAt) / 1000).toFixed(1)} s. Lists are ready.`);
  } catch (error) {
    if (!signal.aborted) say(`Catching up has stopped: ${messageOf(error)}`);
  }
}
