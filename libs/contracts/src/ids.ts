export const UNIQUE_LENGTH = 16;
type Prefix = 'run' | 'key' | 'art' | 'con';

/**
 * An id that carries its owner's id, so that its resource is found without an index. `unique` is
 * at least 16 characters of base64url.
 */
export function ownedId(prefix: Prefix, unique: string, ownerId: string): string {
  return `${prefix}_${unique.slice(0, UNIQUE_LENGTH)}${Buffer.from(ownerId).toString('base64url')}`;
}

export function ownerOf(prefix: Prefix, id: string): string | undefined {
  const start = prefix.length + 1;
  if (id.length > 1024 || !/^[\w-]+$/.test(id)) return undefined;
  const owner = Buffer.from(id.slice(start + UNIQUE_LENGTH), 'base64url').toString();
  return owner !== '' && ownedId(prefix, id.slice(start), owner) === id ? owner : undefined;
}

/** FNV-1a: it tells things apart, and is no defence against anyone. */
export function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of Buffer.from(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 0).toString(36);
}
