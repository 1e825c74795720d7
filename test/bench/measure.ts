import {
  closeSync,
  fsyncSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const MS_A_TICK = 10;

function readProc(path) {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

/** These processes and all below them. */
function treeOf(pids) {
  const childrenOf = (pid) =>
    (readProc(`${pid}/stat`) ? readdirSync(`/proc/${pid}/task`) : []).flatMap((task) =>
      readProc(`${pid}/task/${task}/children`).split(' ').filter(Boolean),
    );
  return pids.flatMap((pid) => [pid, ...treeOf(childrenOf(pid))]);
}

const total = (pids, of) => treeOf(pids).reduce((sum, pid) => sum + of(pid), 0);

/** User and system time, with that of children that have gone. */
export const cpuMs = (pids) =>
  total(pids, (pid) =>
    (readProc(`${pid}/stat`).split(') ')[1] ?? '')
      .split(' ')
      .slice(11, 15)
      .reduce((sum, ticks) => sum + ticks * MS_A_TICK, 0),
  );

const ownPssMb = (pid) =>
  Number(/^Pss: +(\d+)/m.exec(readProc(`${pid}/smaps_rollup`))?.[1] ?? 0) / 1024;

export const pssMb = (pids) => total(pids, ownPssMb);

/** The same memory, by the name of each process's program. */
export function pssByProgram(pids) {
  const sums = {};
  for (const pid of treeOf(pids)) {
    const name = readProc(`${pid}/comm`).trim();
    sums[name] = (sums[name] ?? 0) + ownPssMb(pid);
  }
  return sums;
}

/** Work that a contender has put off is its work too. */
export async function idle(pids, patienceMs = 30_000, stepMs = 300) {
  for (
    let [before, waited] = [-Infinity, 0];
    cpuMs(pids) - before > 30 && waited < patienceMs;
    waited += stepMs
  ) {
    before = cpuMs(pids);
    await sleep(stepMs);
  }
}

/** How long the disk takes to flush one appended event, on average. A shared disk's speed varies. */
export function flushMs(count = 300) {
  const path = join(tmpdir(), `runnel-flush-${process.pid}`);
  const file = openSync(path, 'w');
  const startedAt = performance.now();
  for (let at = 0; at < count; at++) {
    writeSync(file, Buffer.alloc(1000));
    fsyncSync(file);
  }
  const ms = (performance.now() - startedAt) / count;
  closeSync(file);
  rmSync(path);
  return ms;
}

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
export const median = (values) => quantile(values, 0.5);

/** Runs `work` this many times, from so many clients at once. */
export async function repeat(times, clients, work) {
  const results = [];
  let begun = 0;
  const client = async () => {
    while (begun < times) results.push(await work(begun++));
  };
  await Promise.all(Array.from({ length: clients }, client));
  return results;
}
