import { pauser } from '@runnel/pacing';
import type { Corpus } from './corpus';
import type { Scored } from './rank';

const NEAREST = 50;
const SCALE_BYTES = 4;

/** A vector of length 1 as a scale and a byte for each dimension, which is a quarter of its size. */
export function packVector(values: readonly number[]): Buffer {
  const norm = Math.sqrt(values.reduce((sum, value) => sum + value * value, 0)) || 1;
  const step = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) / 127 || 1;
  const packed = Buffer.alloc(SCALE_BYTES + values.length);
  packed.writeFloatLE(step / norm);
  for (const [at, value] of values.entries())
    packed.writeInt8(Math.round(value / step), SCALE_BYTES + at);
  return packed;
}

const stepsOf = ({ buffer, byteOffset, length }: Buffer): Int8Array =>
  new Int8Array(buffer, byteOffset + SCALE_BYTES, length - SCALE_BYTES);

function dot(a: Int8Array, b: Int8Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += (a[at] ?? 0) * (b[at] ?? 0);
  return sum;
}

/** The texts that are nearest in meaning, scored by how far their cosine is above `minimum`. */
export async function nearest(
  { texts }: Corpus,
  sought: Buffer,
  minimum: number,
): Promise<Scored[]> {
  const steps = stepsOf(sought);
  const pause = pauser();
  const found: Scored[] = [];
  for (const { key, vector, lift } of texts) {
    if (vector?.length !== sought.length) continue;
    const cosine = dot(steps, stepsOf(vector)) * sought.readFloatLE() * vector.readFloatLE();
    if (cosine > minimum) found.push({ key, score: (cosine - minimum) * lift });
    const paused = pause(steps.length / 16);
    if (paused) await paused;
  }
  return found.sort((a, b) => b.score - a.score).slice(0, NEAREST);
}

/** Adds up rankings, each scaled so that its best counts 1. */
export function fuse(...rankings: Scored[][]): Scored[] {
  const scores = new Map<string, number>();
  for (const ranking of rankings)
    for (const { key, score } of ranking)
      scores.set(key, (scores.get(key) ?? 0) + score / (ranking[0]?.score ?? 1));
  return Array.from(scores, ([key, score]) => ({ key, score })).sort((a, b) => b.score - a.score);
}
