import { hash } from 'node:crypto';

/** A label can be too long for an index, and hold what Postgres refuses. */
const keyOf = (text: string): string => hash('sha256', text, 'base64url').slice(0, 16);

/** What a run with these labels is found by. */
export function labelKeys(labels: Record<string, string>): string[] {
  return Object.entries(labels).flatMap(([name, value]) => [
    keyOf(name),
    keyOf(`${name}=${value}`),
  ]);
}

/** A filter matches a run that has one of these. People write `name:value` too. */
export function keysForFilter(filter: string): string[] {
  return [filter, filter.replace(':', '=')].map(keyOf);
}
