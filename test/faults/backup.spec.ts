import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterEach, describe, expect, it } from '@jest/globals';
import { allAnswers, fillEverything } from '../support/answers';
import { filesHolding } from '../support/leaks';
import { withNats } from '../support/nats';
import { Runnel } from '../support/runnel';
import { heldRun, useSystem } from '../support/system';
import { tracesOf } from '../support/traces-of';
import { until } from '../support/until';

const configure = ({ provider }) => ({
  providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
  sweep_ms: 50,
});
const system = useSystem(configure, { env: () => ({ RUNNEL_SECRET: '' }) });
const file = (name) => join(system.runnel.folder, name);
let copy;
afterEach(() => copy?.remove());

async function backUpAndRestore(name) {
  expect(await system.runnel.cli(['backup', file(name)])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Backed up'),
  });
  await restore(name);
}

async function restore(name) {
  copy = Object.assign(new Runnel(), { args: [], env: {} });
  copy.configure(configure(system));
  expect(await copy.cli(['restore', file(name)])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Restored'),
  });
  await copy.start();
  await copy.caughtUp();
}

describe('a backup of a running instance', () => {
  it('gives the same answers when it is restored, and none of the bytes that were erased', async () => {
    const { api, runnel } = system;
    await fillEverything(api);
    const [{ token }, consumer] = [
      await api.post('/v1/tokens', { user_id: 'ann' }),
      await api.post('/v1/consumers'),
    ];
    await until(async () => (await tracesOf(runnel, 'To be erased')).length === 0);
    const { entries } = await api.get('/v1/audit/verify');
    const before = await allAnswers(api, entries);

    await backUpAndRestore('whole');
    expect(statSync(file('whole')).mode & 0o777).toBe(0o600);
    expect(await allAnswers(copy.api, entries)).toEqual(before);
    expect(await copy.api.get('/v1/audit/verify')).toMatchObject({ valid: true, entries });
    expect(await filesHolding(copy, 'To be erased')).toEqual([]);
    expect((await copy.api.get('/v1/consumers')).data).toMatchObject([{ id: consumer.id }]);
    const pending = ({ info }) =>
      withNats(
        info.nats_url,
        async (manager) =>
          (await manager.consumers.info('RUNNEL_LOG', consumer.durable)).num_pending,
      );
    expect(await pending(copy)).toBe(await pending(runnel));

    await copy.api.as(token).turn({ path: '/v1/sessions/kept' }, 'Again');
    expect((await copy.api.get('/v1/accounts/ann/ledger')).data).toHaveLength(
      before['/v1/accounts/ann/ledger'].data.length + 1,
    );
  }, 120_000);

  it('keeps uploads, raw records, summaries, titles, feedback and learned facts, as does a rebuild', async () => {
    const { api, provider, runnel } = system;
    const upload = await api.post('/v1/files', {
      filename: 'a.txt',
      data: Buffer.from('A note').toString('base64'),
    });
    const session = await api.session({ user_id: 'noor', title: 'auto' });
    provider.script(
      ...['Fine', 'A title', '["Noor rows"]', 'A summary'].map(
        (text) => (call) => call.text(text).finish(),
      ),
    );
    const run = await api.turn(session, 'I row', {
      memory: { learn: true },
      record_provider_traffic: true,
    });
    await api.ended({ id: run.child_run_ids[0] });
    await api.post(`${session.path}/compact`);
    await api.post(`/v1/runs/${run.id}/feedback`, { score: 1 });
    const kept = async (from) => [
      await from.get(`/v1/files/${upload.id}/content`),
      (await from.all(`/v1/runs/${run.id}/calls`))[0].request.messages.at(-1).content,
      (await from.all('/v1/sessions?user_id=noor&query=title'))[0].title,
      (await from.all('/v1/runs?user_id=noor&feedback=positive'))[0].id,
      (await from.all('/v1/memories?user_id=noor'))[0].content,
      (await from.turn(session, 'hi'), provider.calls.at(-1).prompt.includes('A summary')),
    ];
    const wanted = ['A note', 'I row', 'A title', run.id, 'Noor rows', true];
    expect((await runnel.cli(['rebuild'])).code).toBe(0);
    expect(await kept(api)).toEqual(wanted);
    await backUpAndRestore('new content');
    expect(await kept(copy.api)).toEqual(wanted);
  }, 120_000);

  it('is whole while runs and erasures go on, and an open run finishes after the restore', async () => {
    const { api } = system;
    const { run } = await heldRun(system, await api.session(), 'Unfinished');
    let isOver = false;
    const churn = (async () => {
      while (!isOver)
        await api.ok('DELETE', `/v1/sessions/${(await api.once('x'.repeat(300_000))).session_id}`);
    })();
    await backUpAndRestore('busy').finally(() => (isOver = true));
    await churn;
    expect(await copy.api.ended(run)).toMatchObject({ status: 'completed', attempt: 2 });
    await allAnswers(copy.api, 1);
    expect((await copy.api.get('/v1/audit/verify')).valid).toBe(true);
  }, 120_000);

  it('from an earlier version, which an erasure left with half a large value, does not stop the projector', async () => {
    const { api, runnel } = system;
    const session = await api.session({ metadata: { large: 'x'.repeat(300_000) } });
    expect((await runnel.cli(['backup', file('before')])).code).toBe(0);
    await api.ok('DELETE', session.path);
    expect((await runnel.cli(['backup', file('after')])).code).toBe(0);
    const linesOf = (name) =>
      gunzipSync(readFileSync(file(name)))
        .toString()
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
    const earlier = linesOf('before');
    const end = earlier.findLast(({ stream }) => stream === 'RUNNEL_LOG').position;
    const later = linesOf('after').filter(
      ({ stream, position }) => stream === 'RUNNEL_LOG' && position > end,
    );
    const large = earlier.findLast(({ subject = '' }) => subject.includes('.M.'));
    const torn = [
      ...earlier.slice(0, -1).filter((line) => line !== large),
      ...later,
      earlier.at(-1),
    ];
    writeFileSync(file('torn'), gzipSync(torn.map((line) => `${JSON.stringify(line)}\n`).join('')));
    await restore('torn');
    expect((await copy.api.all('/v1/sessions')).map(({ id }) => id)).toEqual(
      (await api.all('/v1/sessions')).map(({ id }) => id),
    );
  }, 120_000);

  it('overwrites nothing, and a damaged one leaves nothing behind', async () => {
    const { runnel } = system;
    copy = undefined;
    const whole = readFileSync(file('whole'));
    expect((await runnel.cli(['backup', file('whole')])).stderr).toContain('exists');
    expect((await runnel.cli(['restore', file('whole')])).stderr).toContain('is not empty');

    const text = gunzipSync(whole).toString();
    const damaged = [
      [whole.subarray(0, -100), 'not a whole backup'],
      [gzipSync(text.replace('{"type":"end"}\n', '')), 'its end is missing'],
      ['plain text', 'not a whole backup'],
      [gzipSync(text.replace('"format":1', '"format":99')), 'upgrade first'],
      [gzipSync(text.replace('"path":"secret"', '"path":"../outside"')), 'outside the data folder'],
    ];
    for (const [bytes, complaint] of damaged) {
      writeFileSync(file('damaged'), bytes);
      expect(
        await runnel.cli(['restore', file('damaged'), '--data', file('target')]),
      ).toMatchObject({ code: 1, stderr: expect.stringContaining(complaint) });
      expect(readdirSync(file('target'))).toEqual([]);
    }
  });
});
