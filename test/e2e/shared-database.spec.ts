import { chmodSync, rmSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { allAnswers, fillEverything } from '../support/answers';
import { query, startTestPostgres } from '../support/postgres';
import { Runnel, scratchFolder } from '../support/runnel';

const folder = scratchFolder();
let postgres;
let runnel;
let databases = 0;
beforeAll(async () => {
  chmodSync(folder, 0o711);
  postgres = await startTestPostgres(folder);
});
afterEach(() => runnel.remove());
afterAll(async () => {
  await postgres.process.stop();
  rmSync(folder, { recursive: true, force: true });
});

/** Starts Runnel on a new database in which an application has run these statements. */
async function startBeside(statements, config = {}) {
  const name = `app${++databases}`;
  await query(postgres.url, `create database ${name}`);
  const url = postgres.url.replace(/postgres$/, name);
  await query(url, statements);
  runnel = await Runnel.up({
    config: { log: { flush: false }, ...config },
    env: { DATABASE_URL: url },
  });
  return (text) => query(url, text);
}

const LEDGER =
  'create schema billing; create table billing.ledger (note text); insert into billing.ledger values ($$mine$$)';

describe("an application's own database", () => {
  it('keeps its tables through a rebuild, and its views and indexes on those of Runnel', async () => {
    const ask = await startBeside(`
      create schema billing;
      create table billing.invoices (id int);
      insert into billing.invoices values (7);
      create view public.unpaid as select * from billing.invoices`);
    await runnel.api.once('Hi');
    await runnel.api.get('/v1/usage');
    await ask(
      'create view public.spend as select count(*)::int from billing.calls; create index mine on billing.calls (model)',
    );
    expect(await runnel.cli(['rebuild'])).toMatchObject({ code: 0 });
    expect([
      await ask('select * from unpaid'),
      await ask('select * from spend'),
      await ask(`select to_regclass('billing.mine')::text as name`),
    ]).toEqual([[{ id: 7 }], [{ count: 1 }], [{ name: 'billing.mine' }]]);

    await ask('drop table billing.holds');
    expect(await runnel.cli(['rebuild'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('view spend depends'),
    });
    await ask('drop view spend');
    expect(await runnel.cli(['rebuild'])).toMatchObject({ code: 0 });
    expect([
      await ask('select * from unpaid'),
      (await runnel.api.get('/v1/usage')).data[0].calls,
    ]).toEqual([[{ id: 7 }], 1]);
  });

  it("keeps a table that has the name of one of Runnel's, and is told of the prefix", async () => {
    const ask = await startBeside(LEDGER);
    const cure = expect.stringMatching(/billing\.ledger.*database\.schema_prefix/);
    expect(await runnel.cli(['rebuild'])).toMatchObject({ code: 1, stderr: cure });
    expect(await runnel.cli(['doctor'])).toMatchObject({ code: 1, stdout: cure });
    expect((await runnel.api.request('GET', '/v1/usage')).body).toMatchObject({
      status: 503,
      detail: cure,
    });
    expect(await ask('select * from billing.ledger')).toEqual([{ note: 'mine' }]);
  });

  it('is left wholly alone under a prefix, with which everything works', async () => {
    const ask = await startBeside(LEDGER, { database: { schema_prefix: 'runnel_' } });
    const entries = await fillEverything(runnel.api);
    const before = await allAnswers(runnel.api, entries);
    expect(await runnel.cli(['rebuild'])).toMatchObject({ code: 0 });
    expect(await allAnswers(runnel.api, entries)).toEqual(before);
    expect(await runnel.cli(['doctor'])).toMatchObject({ code: 0 });
    expect(
      await ask(
        `select distinct schemaname || case when schemaname = 'billing' then '.' || tablename else '' end as name from pg_tables where schemaname !~ '^(pg_|information)' order by 1`,
      ),
    ).toEqual(
      [
        'billing.ledger',
        'runnel_audit',
        'runnel_billing',
        'runnel_memory',
        'runnel_projector',
        'runnel_webhooks',
      ].map((name) => ({ name })),
    );
    expect(runnel.run.stderr).not.toContain('a sweep failed');
  });
});
