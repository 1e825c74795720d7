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
const TOO_LARGE_FOR_MS = 60_000;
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
  /** A query for its owner's stamp. */
  stamp: Sql;
  /** How the table gives each field. It has the columns `words` and `position`. */
  fields: Record<Exclude<keyof Text, 'words'>, Sql>;
}

interface Cached {
  /** Missing for a scope that is too large. */
  corpus?: Corpus;
  stamp: string | null;
  /** The position of its last row. */
  through: number;
  wordBytes: number;
}

interface Listed {
  key: string;
  version: number;
  position: number;
  bytes: number;
}

/** Keeps the corpora that were searched lately. Each use checks one against Postgres, and reads only what has changed. */
export class Corpora {
  private readonly cache = new LRUCache<string, Cached>({ maxSize: CACHE_BYTES });
  private readonly refreshing = new Map<string, Promise<unknown>>();

  constructor(private readonly database: Database) {}

  /** Of a scope that is too large, gives only the newest rows that have each word and pass `filter`. */
  async of(scope: Scope, query: Query, filter: Sql = sql`true`): Promise<Corpus> {
    const { name } = scope;
    // Two searches must not both read the same changes into one corpus.
    while (this.refreshing.has(name)) await this.refreshing.get(name);
    const refreshed = this.refresh(scope).finally(() => this.refreshing.delete(name));
    this.refreshing.set(
      name,
      refreshed.catch(() => undefined),
    );
    return (await refreshed) ?? this.candidates(scope, query, filter);
  }

  private async refresh(scope: Scope): Promise<Corpus | undefined> {
    const { name, table, where, fields } = scope;
    const known = this.cache.get(name);
    if (known && !known.corpus) return undefined;
    // The stamp is read first, so that a change during the rest shows the next time.
    const stamp = (await this.rows<{ stamp: string }>(scope.stamp))[0]?.stamp ?? null;
    const kept = known?.stamp === stamp ? known : undefined;
    const rows = await this.rows<Listed>(sql`
      select ${fields.key} as key, ${fields.version} as version, position, octet_length(words) as bytes
      from ${table} where ${where} and position > ${kept?.through ?? 0} limit ${MAX_TEXTS + 1}
    `);
    if (kept && rows.length === 0) return kept.corpus;
    const wordBytes = rows.reduce((sum, { bytes }) => sum + bytes, kept?.wordBytes ?? 0);
    const through = rows.reduce((last, { position }) => Math.max(last, position), 0);
    this.cache.delete(name);
    if (rows.length + (kept?.corpus?.byKey.size ?? 0) > MAX_TEXTS || wordBytes > MAX_WORD_BYTES) {
      this.cache.set(name, { stamp, through, wordBytes }, { size: 1024, ttl: TOO_LARGE_FOR_MS });
      return undefined;
    }
    const former = known?.corpus;
    const corpus = former && (kept ?? !former.isMostlyGaps) ? former : new Corpus();
    const keys = new Set(rows.map(({ key }) => key));
    if (!kept) for (const key of corpus.byKey.keys()) if (!keys.has(key)) corpus.remove(key);
    const changed = rows.filter(({ key, version }) => corpus.byKey.get(key)?.version !== version);
    const positions = [...new Set(changed.map(({ position }) => position))].sort((a, b) => a - b);
    for (let at = 0; at < positions.length; at += ROWS_A_READ) {
      const some = positions.slice(at, at + ROWS_A_READ);
      await this.fill(
        corpus,
        sql`${selectFrom(scope)} and position between ${some[0]} and ${some.at(-1)} and position + 0 = any(${some}::bigint[])`,
      );
    }
    this.cache.set(
      name,
      { corpus, stamp, through, wordBytes },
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
        select *, sum(octet_length(words)) over (order by octet_length(words) rows unbounded preceding) as so_far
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
