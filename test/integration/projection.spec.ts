import { rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { BatchTooLarge } from '@runnel/event-log';
import {
  awaitProjection,
  checkpointTables,
  Database,
  insertRows,
  Projection,
} from '@runnel/projections';
import fc from 'fast-check';
import { sql } from 'kysely';
import { SILENT, useEventLog } from '../support/event-log';
import { startTestPostgres } from '../support/postgres';
import { scratchFolder } from '../support/runnel';

const context = useEventLog();
const folder = scratchFolder();
let postgres, database;

beforeAll(async () => {
  postgres = await startTestPostgres(folder);
  database = new Database(postgres.url);
}, 120_000);
afterAll(async () => {
  await database.close();
  await postgres.process.stop();
  rmSync(folder, { recursive: true, force: true });
});

describe('a projection', () => {
  it('halves a batch that is too large to read, and takes all of its events in order', async () => {
    const batches = [];
    const definition = {
      schema: { name: 'projector', migrations: { '001': checkpointTables('projector') } },
      apply: async (_tx, records) => {
        if (records.filter(({ json }) => json.includes('art_x')).length > 8)
          throw new BatchTooLarge();
        batches.push(records);
      },
    };
    const { broker } = await context.replica();
    const projection = new Projection(definition, database, broker, SILENT);
    const records = Array.from({ length: 100 }, (_, at) => ({
      position: at + 1,
      subject: 's',
      json: JSON.stringify({ id: 'e', ...(at % 2 === 0 && { refs: { output: 'art_x' } }) }),
    }));
    const after = await projection.handle({ after: undefined, records: [] });
    expect(await projection.handle({ after, records, last: records.at(-1) })).toBe(100);
    expect(batches.flat()).toEqual(records);
    expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(17);
  });

  it('keeps a query waiting until its last migration has run', async () => {
    const { broker } = await context.replica();
    const old = { name: 'upgraded', migrations: { '001': checkpointTables('upgraded') } };
    const schema = { ...old, migrations: { ...old.migrations, '002': ['select 1'] } };
    const start = (one) =>
      new Projection({ schema: one }, database, broker, SILENT).handle({ records: [] });
    await start(old);
    await expect(awaitProjection(database, broker, schema, [], 0)).rejects.toMatchObject({
      code: 'unavailable',
    });
    await start(schema);
    await expect(awaitProjection(database, broker, schema, [], 0)).resolves.toBeUndefined();
  });

  it('stores any text, list, number and gap as it was given', async () => {
    const { db } = database;
    await sql`create table cells (n bigint, text text, list text[], real float8, flag boolean, record json)`.execute(
      db,
    );
    const unit = fc.oneof(
      fc.constantFrom('"', '\\', '{', '}', ',', ' ', '\n', 'NULL', '😀'),
      fc.string({ unit: 'grapheme', maxLength: 2 }),
    );
    const text = fc.string({ unit });
    const row = fc.record({
      text: fc.option(text),
      list: fc.option(fc.array(text)),
      real: fc.double({ noNaN: true, min: 1e-300, max: 1e300 }),
      flag: fc.option(fc.boolean()),
      record: fc.string({ unit: fc.constantFrom('\0', '\\', 'é') }),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(row), async (given) => {
        const rows = given.map((one, n) => ({ n, ...one }));
        const encoded = rows.map((one) => ({ ...one, record: JSON.stringify(one.record) }));
        await db.transaction().execute((tx) => insertRows(tx, 'cells', encoded));
        const stored =
          await sql`with gone as (delete from cells returning *) select * from gone order by n`.execute(
            db,
          );
        expect(stored.rows).toEqual(rows);
      }),
      { numRuns: 60, seed: 3 },
    );
  });
});
