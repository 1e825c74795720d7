import { isObject } from './merge-patch';

/** The same text for the same value, whatever the order of its keys. */
export function sortedJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    isObject(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

const keysOf = (object: Record<string, unknown>): string[] =>
  Object.keys(object).filter((key) => object[key] !== undefined);

/** Compares as the two texts would, without the cost of making them. A schema's order of keys matters to a model. */
export function isSameJson(a: unknown, b: unknown, order: 'same' | 'any' = 'same'): boolean {
  if (a === b) return true;
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => isSameJson(item, b[at], order));
  if (isObject(a) && isObject(b)) {
    const keys = keysOf(a);
    const others = keysOf(b);
    const isShared = (key: string, at: number): boolean =>
      order === 'any' ? Object.hasOwn(b, key) : others[at] === key;
    return (
      keys.length === others.length &&
      keys.every((key, at) => isShared(key, at) && isSameJson(a[key], b[key], order))
    );
  }
  return JSON.isRawJSON(a) && JSON.isRawJSON(b) && a.rawJSON === b.rawJSON;
}
