import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';
import { messageOf, StartupError } from '@runnel/contracts';
import { decodeText } from '../input/decode-text';
import type { Environment } from './config-file';

/** The vendors' variables for credentials. Those for addresses are left out: in an application's file they may name Runnel itself. */
const VENDOR_KEY =
  /^(\w+_API_KEY|AWS_(BEARER_TOKEN_BEDROCK|ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN))$/;
/** A folder of that name is often a Python environment. */
const NO_FILE = ['ENOENT', 'EISDIR', 'ENOTDIR', 'EACCES'];

/** The variables of the `.env` beside a configuration file that the environment does not set itself. */
export function readDotEnv(configFile: string, env: Environment): Environment {
  const file = join(dirname(configFile), '.env');
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    if (NO_FILE.includes((error as NodeJS.ErrnoException).code ?? '')) return {};
    throw new StartupError(`cannot read ${file}: ${messageOf(error)}`);
  }
  const found = Object.entries(
    parseEnv((decodeText(bytes) ?? bytes.toString()).replace(/\r\n?/g, '\n')),
  );
  return Object.fromEntries(found.filter(([name]) => !env[name]?.trim()));
}

export function vendorKeysIn(variables: Environment): Environment {
  return Object.fromEntries(Object.entries(variables).filter(([name]) => VENDOR_KEY.test(name)));
}
