import { join } from 'node:path';
import { consumerIssuer, Keyring } from '@runnel/access';
import {
  findNatsServer,
  startNats,
  startPostgres,
  type EmbeddedServer,
  type Observer,
} from '@runnel/embedded';
import { allOf, type Environment } from '@runnel/host';
import type { DataFolder } from './data-folder';

export interface ServerPlan {
  folder: DataFolder;
  env: Environment;
  durable: boolean;
  flush: boolean;
  natsPort?: number;
  observer: Observer;
  /** Told of each server as it comes up, so that it is stopped even if the other fails. */
  onStarted(name: 'nats' | 'postgres', server: EmbeddedServer): void;
}

/** Starts the servers that the environment does not name, and gives both URLs. */
export async function startServers(
  plan: ServerPlan,
): Promise<{ NATS_URL: string; DATABASE_URL: string }> {
  const { folder, env, durable, observer } = plan;
  const identity = folder.identity();

  const nats = async (): Promise<string> => {
    const server = await startNats({
      binary: await findNatsServer(env, (line) => process.stderr.write(`${line}\n`)),
      folder: join(folder.path, 'nats'),
      password: identity.nats_password,
      issuer: consumerIssuer(Keyring.fromEnvironment(env)).getPublicKey(),
      flush: durable && plan.flush,
      preferredPort: plan.natsPort ?? identity.nats_port,
      observer,
    });
    plan.onStarted('nats', server);
    identity.nats_port = server.port;
    return server.url;
  };
  const postgres = async (): Promise<string> => {
    const server = await startPostgres({
      dataFolder: folder.path,
      instanceId: identity.id,
      password: identity.postgres_password,
      durable,
      bin: env.RUNNEL_POSTGRES_BIN,
      preferredPort: identity.postgres_port,
      observer,
    });
    plan.onStarted('postgres', server);
    identity.postgres_port = server.port;
    return server.url;
  };

  const starting = [
    env.NATS_URL ? Promise.resolve(env.NATS_URL) : nats(),
    env.DATABASE_URL ? Promise.resolve(env.DATABASE_URL) : postgres(),
  ] as const;

  const [NATS_URL, DATABASE_URL] = await allOf(starting);
  folder.saveIdentity(identity);
  return { NATS_URL, DATABASE_URL };
}
