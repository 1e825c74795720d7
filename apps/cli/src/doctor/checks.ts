import { setTimeout as sleep } from 'node:timers/promises';
import { SCHEMAS } from '@runnel/api';
import { LOG_STREAM, messageOf, type Config } from '@runnel/contracts';
import type { Broker } from '@runnel/event-log';
import {
  backlogs,
  CERTIFICATE_CURE,
  ForeignObject,
  isUntrustedCertificate,
  ownTables,
  type Database,
} from '@runnel/projections';
import { isOffline, priceOf } from '@runnel/providers';
import { sql } from 'kysely';

export interface Finding {
  check: string;
  status: 'ok' | 'warning' | 'failed';
  detail: string;
  cure?: string;
}

const OLDEST_POSTGRES = 15;
const CATCH_UP_MS = 1500;

export const ok = (check: string, detail: string): Finding => ({ check, status: 'ok', detail });
export const warning = (check: string, detail: string, cure: string): Finding => ({
  check,
  status: 'warning',
  detail,
  cure,
});
export const failed = (check: string, detail: string, cure: string): Finding => ({
  check,
  status: 'failed',
  detail,
  cure,
});

/** Checks the providers' settings, and calls none of them. */
export function checkProviders({ providers }: Config): Finding[] {
  return Object.entries(providers).map(([id, provider]) => {
    const check = `provider ${id}`;
    const { type, model = '' } = provider;
    if (isOffline(provider))
      return warning(
        check,
        'it only repeats its input',
        'name a real one with --model, or in runnel.yaml',
      );
    if (priceOf(provider, model, 0)) return ok(check, `${type}, ${model}`);
    return warning(
      check,
      `${model} has no known price, so prepaid runs are refused`,
      `set providers.${id}.price`,
    );
  });
}

export function checkUserTokens({ user_tokens }: Config): Finding {
  return user_tokens.strict
    ? ok('user tokens', 'every one is strict')
    : warning(
        'user tokens',
        'user_tokens.strict is off, so one made without "strict": true can open any agent and approve its own calls',
        'set user_tokens.strict: true',
      );
}

export async function checkLog(broker: Broker): Promise<Finding> {
  const { nats, manager } = broker;
  const info = await manager.streams.info(LOG_STREAM).catch(messageOf);
  if (typeof info === 'string')
    return failed(
      'nats',
      `cannot read ${LOG_STREAM}: ${info}`,
      'start a service, which makes it; in a cluster, bring a majority up',
    );
  const doubt = await broker.watch.ask().then(() => undefined, messageOf);
  if (doubt)
    return failed(
      'nats',
      doubt,
      'bring a majority of the servers up, and let them reach each other',
    );
  const behind =
    info.cluster?.replicas?.filter(({ current }) => !current).map(({ name }) => name) ?? [];
  if (behind.length > 0)
    return warning(
      'nats',
      `the log's copies on ${behind.join(', ')} are not current`,
      'start those servers',
    );
  return ok(
    'nats',
    `version ${nats.info?.version}, ${info.state.messages} events, replicas: ${info.config.num_replicas}`,
  );
}

/** NATS tells this setting to no client, so it comes from the embedded server's file or a monitoring port. */
export async function checkFlush(
  embeddedConfig: string | undefined,
  monitor: string | undefined,
): Promise<Finding> {
  let flushes = embeddedConfig?.includes('"sync_interval": "always"');
  try {
    const varz =
      monitor &&
      ((await (
        await fetch(new URL('/varz', monitor), { signal: AbortSignal.timeout(3000) })
      ).json()) as { jetstream: { config: { sync_always?: boolean } } });
    if (varz) flushes = varz.jetstream.config.sync_always === true;
  } catch (error) {
    return failed(
      'flush',
      `cannot read the monitoring port: ${messageOf(error)}`,
      'start nats-server with -m 8222, and check --nats-monitor',
    );
  }
  if (flushes === undefined)
    return warning(
      'flush',
      'it is not known whether NATS flushes every append',
      'name its monitoring port with --nats-monitor http://HOST:8222',
    );
  return flushes
    ? ok('flush', 'every append is flushed')
    : warning(
        'flush',
        'a power failure can lose acknowledged commands',
        'set sync_interval: always in NATS, or log.flush: true for the embedded one',
      );
}

export async function checkDatabase(database: Database): Promise<Finding> {
  try {
    const { rows } = await database.ask((db) =>
      sql<{ version: string }>`select current_setting('server_version') as version`.execute(db),
    );
    const version = rows[0]?.version ?? '';
    for (const schema of SCHEMAS) await database.ask(() => ownTables(database, schema));
    return parseInt(version, 10) >= OLDEST_POSTGRES
      ? ok('postgres', `version ${version}`)
      : failed('postgres', `version ${version} is too old`, `use ${OLDEST_POSTGRES} or later`);
  } catch (error) {
    const { cause } = error as Error;
    if (isUntrustedCertificate(cause))
      return failed(
        'postgres',
        `its certificate is not trusted: ${messageOf(cause)}`,
        CERTIFICATE_CURE,
      );
    if (error instanceof ForeignObject)
      return failed(
        'postgres',
        error.message,
        'set database.schema_prefix, such as runnel_, and start again',
      );
    return failed(
      'postgres',
      messageOf(cause),
      'start it, or correct DATABASE_URL; if the database is gone, run "runnel rebuild"',
    );
  }
}

/** A consumer is stuck if it is behind, and no nearer a moment later. */
export async function checkConsumers(database: Database, broker: Broker): Promise<Finding[]> {
  const first = await backlogs(database, broker, SCHEMAS);
  if (first.some(({ lag }) => lag !== 0)) await sleep(CATCH_UP_MS);
  return (await backlogs(database, broker, SCHEMAS)).map(
    ({ consumer, lag, parked = 0, fault }, at) => {
      const before = first[at]?.lag ?? 0;
      const start = `start the ${consumer} service, or see its log`;
      if (lag === undefined) return failed(consumer, 'its position cannot be read', start);
      if (fault) return failed(consumer, fault, 'run "runnel rebuild"');
      if (parked > 0)
        return failed(
          consumer,
          `${parked} events are parked`,
          `the table ${consumer}.parked says why; once that is mended, run "runnel rebuild"`,
        );
      if (before > 0 && lag >= before)
        return warning(consumer, `it is ${lag} events behind, and not catching up`, start);
      return ok(consumer, lag === 0 ? 'it is level with the log' : `it is ${lag} events behind`);
    },
  );
}
