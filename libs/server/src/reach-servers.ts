import { StartupError } from '@runnel/contracts';
import type { Environment } from '@runnel/host';
import { storedSecret } from './credentials';
import { DataFolder } from './data-folder';
import { Instance } from './instance';
import { findRunning } from './running';

export interface ServerOptions {
  data: string;
  config?: string;
}

export interface Servers extends AsyncDisposable {
  /** With `NATS_URL`, `DATABASE_URL` and `RUNNEL_SECRET`. */
  env: Environment;
  /** Whether the services are known to be running on them. */
  hasServices: boolean;
  /** The schema prefix of the running services. */
  schemaPrefix?: string;
}

/** The servers that the environment names, else those of the data folder's instance, started if need be. */
export async function reachServers(
  { data, config }: ServerOptions,
  given: Environment,
): Promise<Servers> {
  const instance = new Instance();
  const dispose = { [Symbol.asyncDispose]: () => instance.stop() };
  const folder = new DataFolder(data);
  const env = {
    RUNNEL_LOG_LEVEL: 'error',
    RUNNEL_DATA: data,
    ...given,
    RUNNEL_SECRET: storedSecret(folder, given),
  };
  if (given.NATS_URL && given.DATABASE_URL) return { env, hasServices: false, ...dispose };
  if (!folder.read('instance.json')) {
    throw new StartupError(
      `there is no Runnel in ${data}; name its folder with --data, or set NATS_URL and DATABASE_URL`,
    );
  }
  const { nats_url, database_url, schema_prefix } =
    (await findRunning(data)) ??
    (await instance.start(
      { data, config, host: '127.0.0.1', port: 0, grpcPort: 0, isForOneCommand: true },
      env,
    ));
  return {
    env: { ...env, NATS_URL: nats_url, DATABASE_URL: database_url },
    hasServices: true,
    schemaPrefix: schema_prefix,
    ...dispose,
  };
}
