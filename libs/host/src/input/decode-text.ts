/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. Gives nothing for other bytes. */
export function decodeText(bytes: Uint8Array, charset?: string): string | undefined {
  try {
    return new TextDecoder(markedEncoding(bytes) ?? charset ?? 'utf-8', { fatal: true }).decode(
      bytes,
    );
  } catch {
    return undefined;
  }
}

/** JSON and YAML begin with an ASCII character, so a zero byte there gives UTF-16 away. */
function markedEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return undefined;
}
