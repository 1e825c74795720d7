import { join } from 'node:path';
import {
  DEFAULT_TENANT,
  newApiKey,
  newSecret,
  OPERATOR_GRANT,
  registerKey,
  tenantOfKey,
  type Tenants,
} from '@runnel/access';
import type { Environment } from '@runnel/host';
import type { DataFolder } from './data-folder';

export const KEY_FILE = 'api-key';
export const SECRET_FILE = 'secret';

export function storedSecret(folder: DataFolder, env: Environment): string | undefined {
  return env.RUNNEL_SECRET?.trim() ? env.RUNNEL_SECRET : folder.read(SECRET_FILE);
}

/** The environment's secret, else the data folder's, which is made on the first start. */
export function instanceSecret(
  folder: DataFolder,
  env: Environment,
  isForOneCommand = false,
): { secret: string; notice?: string } {
  const known = storedSecret(folder, env);
  if (known && known === env.RUNNEL_SECRET) return { secret: known };
  const secret = known ?? newSecret();
  // A folder with a key and no secret has had its secret from the environment.
  const isMissing = !known && folder.read(KEY_FILE) !== undefined;
  // A saved stand-in would pass for the real secret in later starts and backups.
  if (isMissing && isForOneCommand) return { secret };
  if (!known) folder.write(SECRET_FILE, secret);
  const where = join(folder.path, SECRET_FILE);
  if (isMissing)
    return {
      secret,
      notice: `RUNNEL_SECRET is not set, but this data was written under one, so its tokens and sealed values will not work. Unless that secret is lost, stop Runnel, delete the new one in ${where}, and set RUNNEL_SECRET.`,
    };
  // Said at every start, since the first may have been a quiet `runnel chat`.
  return {
    secret,
    notice: `RUNNEL_SECRET is not set, so the secret is the one in ${where}. Keep a copy with your backups: tokens and sealed values need it.`,
  };
}

/** The key in the data folder, made known to the log; or a new one if that has been revoked. */
export async function operatorKey(folder: DataFolder, tenants: Tenants): Promise<string> {
  const stored = folder.read(KEY_FILE);
  if (
    stored &&
    tenantOfKey(stored) &&
    !(await registerKey(tenants, stored, OPERATOR_GRANT)).revoked_at
  ) {
    return stored;
  }
  const key = newApiKey(DEFAULT_TENANT);
  // Written first, so that a crash never leaves a key in the log that nobody has.
  folder.write(KEY_FILE, key);
  await registerKey(tenants, key, OPERATOR_GRANT);
  return key;
}
