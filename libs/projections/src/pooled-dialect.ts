import {
  CompiledQuery,
  PostgresAdapter,
  PostgresDialect,
  PostgresDriver,
  type DatabaseConnection,
  type DialectAdapter,
  type Driver,
  type PostgresDialectConfig,
  type TransactionSettings,
} from 'kysely';

/** A frozen replica must not keep its locks. */
const BEGIN = CompiledQuery.raw('begin; set local idle_in_transaction_session_timeout = 10000');

class PooledDriver extends PostgresDriver {
  override async beginTransaction(
    connection: DatabaseConnection,
    settings: TransactionSettings,
  ): Promise<void> {
    if (settings.isolationLevel ?? settings.accessMode)
      return super.beginTransaction(connection, settings);
    await connection.executeQuery(BEGIN);
  }
}

/** Kysely's own lock belongs to the session. `migrate` takes one that belongs to its transaction. */
class PooledAdapter extends PostgresAdapter {
  override acquireMigrationLock(): Promise<void> {
    return Promise.resolve();
  }

  override releaseMigrationLock(): Promise<void> {
    return Promise.resolve();
  }
}

/** Keeps nothing in a session, since a pooler may give each transaction another. */
export class PooledDialect extends PostgresDialect {
  constructor(private readonly config: PostgresDialectConfig) {
    super(config);
  }

  override createDriver(): Driver {
    return new PooledDriver(this.config);
  }

  override createAdapter(): DialectAdapter {
    return new PooledAdapter();
  }
}
