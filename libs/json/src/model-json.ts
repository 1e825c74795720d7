import type { JsonObject } from '@runnel/contracts';
import { cleanJson } from './clean-json';
import { JsonMeter, type JsonBounds } from './json-shape';
import { parseWithDigits } from './json-text';
import { isObject } from './merge-patch';

/** More than a model can write within any output limit. */
const BOUNDS: JsonBounds = {
  json_depth: 256,
  json_values: 100_000,
  json_fields: 20_000,
  json_escapes: 3_000_000,
};

/** JSON that a model wrote. Nothing, if it is not valid or is too large to build. */
export function parseModelJson(text: string): unknown {
  try {
    return cleanJson(parseWithDigits(text, new JsonMeter(BOUNDS).read(text)), BOUNDS);
  } catch {
    return undefined;
  }
}

/** A tool call's arguments. Null for what is no JSON object. */
export function parseArguments(text: string): JsonObject | null {
  const input = parseModelJson(text.trim() || '{}');
  return isObject(input) ? input : null;
}

/** The part of an answer that is meant as JSON: what follows any `<think>` block, inside any code fence. */
export function jsonTextIn(answer: string): string {
  if (/^\s*[[{]/.test(answer)) return answer;
  // Some templates open the block themselves, so only its end is in the answer.
  const thought = answer.indexOf('</think>');
  const text = (thought < 0 ? answer : answer.slice(thought + '</think>'.length)).trim();
  const open = /^[[{"]/.test(text) ? -1 : text.indexOf('```');
  const close = text.lastIndexOf('```');
  return open < 0 || close <= open ? text : text.slice(open + 3, close).replace(/^json\w?/i, '');
}
