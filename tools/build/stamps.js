import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const BUILD_STAMP = 'dist/.built';
export const INSTALL_STAMP = 'node_modules/.installed';

function digestOf(files) {
  const hash = createHash('sha256');
  for (const file of files.sort()) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

export function lockDigest() {
  return digestOf(['package-lock.json'].filter(existsSync));
}

export function sourceDigest() {
  const sources = ['apps', 'libs', 'tools/build'].flatMap((top) =>
    readdirSync(top, { recursive: true })
      .filter(
        (file) =>
          /\.(tsx?|js|css|html|svg|proto)$/.test(file) &&
          !/\.spec\.ts$|[\\/](dist|testing)[\\/]/.test(file),
      )
      .map((file) => join(top, file)),
  );
  return lockDigest() + digestOf(sources);
}

export function isCurrent(stamp, digest) {
  return existsSync(stamp) && readFileSync(stamp, 'utf8') === digest;
}
