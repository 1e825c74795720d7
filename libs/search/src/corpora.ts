import { pauser } from '@runnel/pacing';
import type { Database } from '@runnel/projections';
import { sql, type RawBuilder } from 'kysely';
import { LRUCache } from 'lru-cache';
import { Corpus, type Text } from './corpus';
import type { Query } from './query';
import { holdsByIndex, soughtAs } from './word-index';

const CACHE_BYTES = 128 * 1024 * 1024;
/** A scope with more than this is not held whole. */
const MAX_TEXTS = 30_000;
const MAX_WORD_BYTES = 8 * 1024 * 1024;
const ROWS_A_READ = 2000;
const MAX_SOUGHT = 16;
const CANDIDATES_A_WORD = 300;
/** Indexing a text costs about this many times as much as copying it. */
const INDEXING_COST = 4;

type Sql = RawBuilder<unknown>;

/** The rows of a searchable table that are ranked together, such as one user's. */
export interface Scope {
  /** Tells it from every other scope. */
  name: string;
  table: Sql;
  where: Sql;
  /** How the table gives each field. It has the columns `words` and `position`. */
  fields: Record<Exclude<keyof Text, 'words'>, Sql>;
}

interface Cached {
  corpus: Corpus;
  /** The number of its rows and the sum of their versions, which any change changes. */
  stamp: string;
}

/** Keeps the corpora that were searched lately. Each use checks one against Postgres, and reads only what has changed. */
export class Corpora {
  private readonly cache = new LRUCache<string, Cached>({ maxSize: CACHE_BYTES });
  private readonly refreshing = new Map<string, Promise<unknown>>();

  constructor(private readonly database: Database) {}

  /** Of a scope that is too large, gives only the newest rows that have each word and pass `filter`. */
  async of(scope: Scope, query: Query, filter: Sql = sql`true`): Promise<Corpus> {
    const { name, table, where, fields } = scope;
    const [{ count, versions, bytes } = { count: 0, versions: '', bytes: 0 }] = await this.rows<{
      count: number;
      versions: string;
      bytes: number;
    }>(sql`
      select count(*), sum(version)::text as versions, sum(bytes) as bytes
      from (select ${fields.version} as version, octet_length(words) as bytes from ${table} where ${where} limit ${MAX_TEXTS + 1}) as own
    `);
    if (count === 0) return new Corpus();
    if (count > MAX_TEXTS || bytes > MAX_WORD_BYTES) return this.candidates(scope, query, filter);
    const stamp = `${count}/${versions}`;
    // Two searches must not both read the same changes into one corpus.
    while (this.refreshing.has(name)) await this.refreshing.get(name);
    const cached = this.cache.get(name);
    if (cached?.stamp === stamp) return cached.corpus;
    const refreshed = this.refresh(scope, cached?.corpus).finally(() =>
      this.refreshing.delete(name),
    );
    this.refreshing.set(
      name,
      refreshed.catch(() => undefined),
    );
    return refreshed;
  }

  private async refresh(scope: Scope, known: Corpus | undefined): Promise<Corpus> {
    const { name, table, where, fields } = scope;
    // What is removed leaves a gap, so a corpus that is half gaps is made anew.
    const corpus = known && known.texts.length < 2 * known.byKey.size + 100 ? known : new Corpus();
    this.cache.delete(name);
    const rows = await this.rows<{ key: string; version: number; position: number }>(
      sql`select ${fields.key} as key, ${fields.version} as version, position from ${table} where ${where} limit ${MAX_TEXTS}`,
    );
    const keys = new Set(rows.map(({ key }) => key));
    for (const key of corpus.byKey.keys()) if (!keys.has(key)) corpus.remove(key);
    const changed = [
      ...new Set(
        rows
          .filter(({ key, version }) => corpus.byKey.get(key)?.version !== version)
          .map(({ position }) => position),
      ),
    ];
    for (let at = 0; at < changed.length; at += ROWS_A_READ)
      await this.fill(
        corpus,
        sql`${selectFrom(scope)} and position = any(${changed.slice(at, at + ROWS_A_READ)}::bigint[])`,
      );
    const versions = [...corpus.byKey.values()].reduce(
      (sum, { version }) => sum + BigInt(version),
      0n,
    );
    this.cache.set(
      name,
      { corpus, stamp: `${corpus.byKey.size}/${versions}` },
      { size: Math.min(corpus.bytes, CACHE_BYTES) },
    );
    return corpus;
  }

  private async candidates(scope: Scope, query: Query, filter: Sql): Promise<Corpus> {
    const corpus = new Corpus();
    const words = [...query]
      .sort((a, b) => b[1] - a[1] || b[0].length - a[0].length)
      .slice(0, MAX_SOUGHT);
    if (words.length === 0) return corpus;
    const found = words.map(
      ([word]) => sql`(
      select position from ${scope.table} where ${scope.where} and ${filter} and ${holdsByIndex(soughtAs(word))} order by position + 0 desc limit ${CANDIDATES_A_WORD}
    )`,
    );
    // Rows that stand far apart are no neighbours.
    const apart = { ...scope, fields: { ...scope.fields, thread: sql`null` } };
    await this.fill(
      corpus,
      sql`
      select * from (
        select *, sum(octet_length(words)) over (order by "order" desc) as so_far
        from (${selectFrom(apart)} and position = any(array(${sql.join(found, sql` union `)}))) as found
      ) as measured where so_far <= ${MAX_WORD_BYTES}
    `,
    );
    return corpus;
  }

  private async fill(corpus: Corpus, query: Sql): Promise<void> {
    const pause = pauser();
    for (const text of await this.rows<Text>(query)) {
      corpus.put(text);
      const paused = pause(text.words.length * INDEXING_COST);
      if (paused) await paused;
    }
  }

  private async rows<Row>(query: Sql): Promise<Row[]> {
    return (await this.database.ask((db) => query.execute(db))).rows as Row[];
  }
}

function selectFrom({ table, where, fields }: Scope): Sql {
  const columns = Object.entries(fields).map(([name, value]) => sql`${value} as ${sql.id(name)}`);
  return sql`select words, ${sql.join(columns)} from ${table} where ${where}`;
}
