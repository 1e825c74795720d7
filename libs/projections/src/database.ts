import { RunnelError, StartupError } from '@runnel/contracts';
import { parseExact } from '@runnel/json';
import { Kysely } from 'kysely';
import pTimeout from 'p-timeout';
import pg from 'pg';
import { isUntrustedCertificate } from './certificates';
import { PooledDialect } from './pooled-dialect';
import { schemaPrefixPlugin } from './schema-prefix';
import type { Tables } from './tables';

const CONNECT_TIMEOUT_MS = 2000;
const QUERY_TIMEOUT_MS = 15_000;
const BIGINT = 20;
const JSON_TYPE = 114;

function databaseUnavailable(cause?: unknown): RunnelError {
  if (cause instanceof RunnelError) return cause;
  if (isUntrustedCertificate(cause))
    return new RunnelError(
      'unavailable',
      "The database's certificate is not trusted, so this query cannot be served. The operator's log has the cure.",
      { cause },
    );
  return new RunnelError(
    'unavailable',
    'The database is not answering, so this query cannot be served. Runs are not affected. Retry shortly.',
    { cause },
  );
}

/** A query that times out leaves its connection in an unknown state, so that is closed. */
class BoundedClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config);
    // A connection that dies while it is checked out would otherwise end the process.
    this.on('error', () => undefined);
    const query = this.query.bind(this) as (...args: unknown[]) => unknown;
    Object.assign(this, {
      query: (...args: unknown[]): unknown => {
        const result = query(...args);
        if (!(result instanceof Promise)) return result;
        const timer = setTimeout(() => this.connection.stream.destroy(), QUERY_TIMEOUT_MS).unref();
        return result.finally(() => {
          clearTimeout(timer);
        });
      },
    });
  }
}

/** The process's connections to Postgres. None is made before it is needed. */
export class Database {
  readonly db: Kysely<Tables>;

  constructor(
    url: string,
    readonly schemaPrefix = '',
  ) {
    if (!/^postgres(ql)?:\/\//.test(url)) {
      throw new StartupError('DATABASE_URL must look like postgres://user:password@host:5432/name');
    }
    const types = new pg.TypeOverrides();
    // Log positions and micro-dollars stay far below 2^53.
    types.setTypeParser(BIGINT, Number);
    types.setTypeParser(JSON_TYPE, parseExact);
    const pool = new pg.Pool({
      Client: BoundedClient,
      connectionString: url,
      max: 8,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,

      allowExitOnIdle: true,
      types,
    });
    pool.on('error', () => undefined);
    this.db = new Kysely({
      dialect: new PooledDialect({ pool }),
      plugins: schemaPrefix ? [schemaPrefixPlugin(schemaPrefix)] : [],
    });
  }

  /** Runs a query for a caller, who gets a quick 503 if Postgres fails or hangs. */
  async ask<Answer>(
    query: (db: Kysely<Tables>) => Promise<Answer>,
    timeoutMs = 3000,
  ): Promise<Answer> {
    try {
      return await pTimeout(query(this.db), {
        milliseconds: timeoutMs,
        message: 'the query timed out',
      });
    } catch (error) {
      throw databaseUnavailable(error);
    }
  }

  async close(): Promise<void> {
    await this.ask((db) => db.destroy(), 500).catch(() => undefined);
  }
}
