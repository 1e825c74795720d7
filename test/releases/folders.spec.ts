import { execFileSync } from 'node:child_process';
import { createHmac, hkdfSync } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { allAnswers, asItWas, withoutSignedUrls } from '../support/answers';
import { watchAll } from '../support/api';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel } from '../support/runnel';

/** No token lasts as long as a fixture, so its own claims are signed again with a later expiry. */
function prolonged(token, secret) {
  const [header, claims] = token.split('.');
  const later = JSON.stringify({
    ...JSON.parse(Buffer.from(claims, 'base64url')),
    until: Date.now() + 600_000,
  });
  const signed = `${header}.${Buffer.from(later).toString('base64url')}`;
  const key = Buffer.from(hkdfSync('sha256', secret, 'runnel', 'tokens', 32));
  const signatureOf = (text) => createHmac('sha256', key).update(text).digest('base64url');
  expect(`${header}.${claims}.${signatureOf(`${header}.${claims}`)}`).toBe(token);
  return `${signed}.${signatureOf(signed)}`;
}

describe.each(readdirSync('test/releases/folders'))('the data folder in %s', (name) => {
  let runnel;
  let provider;
  let left;
  let bob;
  beforeAll(async () => {
    runnel = Object.assign(new Runnel(), { args: [], env: {} });
    chmodSync(runnel.folder, 0o711);
    execFileSync('tar', ['-xf', '-', '-C', runnel.folder], {
      input: brotliDecompressSync(readFileSync(join('test/releases/folders', name))),
    });
    left = JSON.parse(readFileSync(join(runnel.folder, 'left.json'), 'utf8'));
    provider = Object.assign(await MockProvider.start(), { keys: ['mock-key', 'sealed-key'] });
    runnel.configure({
      providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
      limits: { running_runs_per_user: 1 },
    });
    await runnel.start();
    bob = runnel.api.as(
      prolonged(left.token, readFileSync(join(runnel.data, 'secret'), 'utf8').trim()),
    );
  }, 120_000);
  afterAll(() => Promise.all([runnel.remove(), provider.stop()]));

  it('opens with its own tables, and answers as it did', async () => {
    expect(asItWas(await allAnswers(runnel.api, left.entries), left.answers)).toMatchObject(
      left.answers,
    );
    expect(await runnel.api.get('/v1/audit/verify')).toMatchObject({ valid: true });
    expect(runnel.run.stderr).not.toContain('Catching up');
  });

  it('gives its sessions titles, costs and a place in the search, with no step by the operator', async () => {
    const { api } = runnel;
    const listed = await api.all('/v1/sessions?order=last_activity');
    expect(listed).toHaveLength(left.answers.sessions.data.length);
    for (const session of listed)
      expect(session).toEqual(await api.get(`/v1/sessions/${session.id}`));
    expect(await api.all('/v1/sessions?query=one')).toMatchObject([
      { id: 'kept', title: 'One \u{1F600}', last_run: { status: 'completed' } },
    ]);
    expect(await api.all('/v1/runs?waiting=true')).toMatchObject([{ id: left.waiting }]);
  });

  it('indexes its memories anew', async () => {
    expect(await runnel.api.all('/v1/memories?query=liked+teas')).toMatchObject([
      { content: 'Ann likes tea' },
    ]);
  });

  it('takes its cursors, and goes on with its sealed key and its waiting run', async () => {
    expect(
      withoutSignedUrls((await runnel.api.get(`/v1/sessions?cursor=${left.page}`)).data),
    ).toMatchObject(left.answers.sessions.data.slice(2));
    const { stream_url } = await bob.get(`/v1/runs/${left.ended}`);
    expect(
      (await watchAll(stream_url, { headers: { 'last-event-id': left.cursor } })).types,
    ).toEqual(['message.completed', 'run.completed']);
    await runnel.api.turn({ path: '/v1/sessions/kept' }, 'Later');
    expect(provider.calls[0].headers.authorization).toBe('Bearer sealed-key');
    expect(
      (
        await bob.post(`/v1/runs/${left.waiting}/tool-results?wait_ms=30000`, {
          call_id: 'c',
          output: 'Noon',
        })
      ).status,
    ).toBe('completed');
  });

  it("holds what it stored to today's rules", async () => {
    const { api } = runnel;
    expect([
      await bob.refusal('PATCH', '/v1/sessions/prompted', { context: { system_prompt: 'Mine' } }),
      await api.refusal('POST', '/v1/sessions', { id: 'bobs' }),
      await bob.refusal('POST', '/v1/runs', { input: 'One too many' }),
    ]).toEqual([
      [403, 'forbidden'],
      [409, 'session_exists'],
      [429, 'max_runs_exceeded'],
    ]);
    await api.ok('DELETE', '/v1/users/bob');
    expect([
      await api.refusal('GET', '/v1/memories/of-run'),
      await bob.refusal('GET', '/v1/sessions'),
    ]).toEqual([
      [404, 'memory_not_found'],
      [401, 'unauthenticated'],
    ]);
  });
});
