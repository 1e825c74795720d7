import { fileURLToPath } from 'node:url';

/** The build puts what is not code into `assets/`, beside the bundle. */
export function assetPath(name: string): string {
  return fileURLToPath(new URL(`./assets/${name}`, import.meta.url));
}
