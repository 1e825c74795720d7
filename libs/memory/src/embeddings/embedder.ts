import { Injectable } from '@nestjs/common';
import { Database } from '@runnel/projections';
import { restamp, type Owner } from '@runnel/search';
import { sql } from 'kysely';
import { textOfMemory } from '../tables/memory-text';
import { MEMORIES } from '../tables/schema';
import { EmbeddingServer, InputRefused } from './embedding-server';

const BATCH = 32;
const TIMEOUT_MS = 30_000;

/** Gives vectors to the memories that lack one of the current model's. No write or search waits for it. */
@Injectable()
export class Embedder {
  constructor(
    private readonly database: Database,
    private readonly server: EmbeddingServer,
  ) {}

  /** Says if there may be more. */
  async embedSome(): Promise<boolean> {
    const { model = '' } = this.server;
    const { db } = this.database;
    const lacking = db
      .selectFrom('memory.memories')
      .select(['position', 'version', 'record'])
      .where('erased', '=', false)
      .orderBy('vector_model')
      .orderBy('position')
      .limit(BATCH);
    // New memories have no model at all, so they go before those of a former one.
    let rows = await lacking.where('vector_model', '<', model).execute();
    if (rows.length === 0) rows = await lacking.where('vector_model', '>', model).execute();
    if (rows.length === 0) return false;
    const vectors = await this.vectorsOf(rows.map(({ record }) => textOfMemory(record)));
    const update = sql<Owner>`
      update ${MEMORIES} set vector = made.vector, vector_model = ${model}
      from unnest(${rows.map((row) => row.position)}::bigint[], ${rows.map((row) => row.version)}::bigint[], ${vectors}::bytea[]) as made (position, version, vector)
      where (memories.position, memories.version) = (made.position, made.version)
      returning tenant, user_id
    `;
    await db
      .transaction()
      .execute(async (tx) => restamp(tx, 'memory', (await update.execute(tx)).rows));
    return true;
  }

  /** One text that is refused must not hold up all the others. */
  private async vectorsOf(texts: string[]): Promise<(Buffer | null)[]> {
    try {
      return await this.server.embed(texts, TIMEOUT_MS);
    } catch (error) {
      if (!(error instanceof InputRefused)) throw error;
    }
    if (texts.length > 1) {
      const half = texts.length >> 1;
      return [
        ...(await this.vectorsOf(texts.slice(0, half))),
        ...(await this.vectorsOf(texts.slice(half))),
      ];
    }
    // A server that refuses a plain word too is set up wrongly, and the text is not to blame.
    await this.server.embed(['test'], TIMEOUT_MS);
    const [text = ''] = texts;
    return text.length > 200
      ? this.vectorsOf([text.slice(0, Math.min(text.length, 4000) >> 1)])
      : [null];
  }
}
