import { BYTES_PER_VALUE, isHighSurrogate, isObject } from '@runnel/json';
import { pauser } from './take-turns';

/** This many bytes are serialised in a few milliseconds. */
const PIECE = 512 * 1024;

/** What is left of an allowance once a value is taken from it. It stops looking below zero. */
function roomAfter(value: unknown, allowance: number): number {
  let room = allowance - BYTES_PER_VALUE;
  if (typeof value === 'string') return room - value.length;
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length && room >= 0; at++) room = roomAfter(value[at], room);
  } else if (isObject(value)) {
    for (const key in value) if ((room = roomAfter(value[key], room - key.length)) < 0) break;
  }
  return room;
}

/** Whether a value is small enough to serialise at once. */
export function isLight(value: unknown): boolean {
  return roomAfter(value, PIECE) >= 0;
}

export interface JsonStyle {
  stringify: (value: unknown) => string | undefined;
  keysOf: (object: object) => string[];
}

const AS_IS: JsonStyle = { stringify: JSON.stringify, keysOf: Object.keys };

/** Gives each part with what it took to make, which for a heavy container is having weighed it. */
function* partsOf(value: unknown, style: JsonStyle): Generator<[text: string, work: number]> {
  const room = roomAfter(value, PIECE);
  if (room >= 0) yield [style.stringify(value) ?? 'null', PIECE - room];
  else if (typeof value === 'string') {
    yield ['"', 0];
    for (let start = 0; start < value.length;) {
      const end = start + PIECE - Number(isHighSurrogate(value.charCodeAt(start + PIECE - 1)));
      yield [JSON.stringify(value.slice(start, end)).slice(1, -1), PIECE];
      start = end;
    }
    yield ['"', 0];
  } else {
    const isList = Array.isArray(value);
    const fields = value as Record<string, unknown>;
    const keys = isList
      ? value.keys()
      : style.keysOf(fields).filter((key) => fields[key] !== undefined);
    let separator = '';
    yield [isList ? '[' : '{', PIECE];
    for (const key of keys) {
      yield [isList ? separator : `${separator}${JSON.stringify(key)}:`, 0];
      yield* partsOf(fields[key], style);
      separator = ',';
    }
    yield [isList ? ']' : '}', 0];
  }
}

/** The text of `JSON.stringify`, in pieces, with other requests served between them. */
export async function* jsonPieces(value: unknown, style = AS_IS): AsyncGenerator<string> {
  const pause = pauser();
  let piece = '';
  for (const [text, work] of partsOf(value, style)) {
    piece += text;
    const paused = pause(work);
    if (!paused) continue;
    yield piece;
    piece = '';
    await paused;
  }
  yield piece;
}

export function jsonBuffers(value: unknown): Promise<Buffer[]> {
  return Array.fromAsync(jsonPieces(value), (piece) => Buffer.from(piece));
}
