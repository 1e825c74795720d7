import { afterAll, expect, it } from '@jest/globals';
import { BROWSER } from '../support/browser';
import { useConsole } from '../support/console';
import { startEndpoints } from '../support/endpoint';
import { describeWith } from '../support/needs';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describeWith(BROWSER)('the console, for an operator at a keyboard', () => {
  const system = useSystem(async (own) => {
    own.endpoints = await startEndpoints();
    const { provider } = own;
    return {
      providers: {
        main: provider.config('openai-chat', { price: { input: 3, output: 15 } }),
        small: provider.config('openai-chat', { context_window: 4000 }),
        locked: provider.config(),
        ...Object.fromEntries(PROTOCOLS.map((type) => [type, provider.config(type)])),
      },
      allowed_webhook_urls: [own.endpoints.url],
    };
  });
  const tab = useConsole(system);
  const { open, sees, press, fill, region } = tab;
  afterAll(() => system.endpoints?.stop());

  const shownId = () => new URL(tab.page.url()).searchParams.get('id');
  const linksIn = (name) => region(name).getByRole('cell').getByRole('link').allInnerTexts();
  const firstCells = () => tab.page.locator('td:first-child').allInnerTexts();
  const confirm = async (label, name = label) => {
    await press(name);
    await press(`Yes, ${label.toLowerCase()}`);
  };
  const made = {};

  it('finds a failed run, an approval, a provider and a webhook among sessions that are well', async () => {
    const { api, provider, endpoints } = system;
    made.hook = await endpoints.add(api, ['run.failed'], () => 500);
    for (let at = 0; at < 8; at++) await api.turn(await api.session(), `Question ${at}`);
    provider.script((call) => call.refuse(401, 'That key is wrong'));
    made.failed = await api.turn(await api.session(), 'Doomed', { provider: 'locked' });
    provider.script((call) => call.tool('refund', { order: 'A1' }).finish());
    made.waiting = await api.turn(await api.session({ user_id: 'ann' }), 'Refund me', {
      tools: [{ name: 'refund' }],
      policy: { deny_tools: ['refund'], on_violation: 'request_approval' },
    });
    await until(async () => (await api.get(`${made.hook.path}/deliveries`)).data[0]?.error);

    await open('');
    await Promise.all(['It has room', made.hook.url, 'needs approval', 'locked'].map(sees));
    expect([await linksIn('Failed runs'), await linksIn('Waiting runs')]).toEqual([
      [expect.stringContaining('provider_auth_failed')],
      ['Waits on refund'],
    ]);
    expect(await region('Providers').getByRole('row').count()).toBe(2);
    await press('All waiting runs', 'link');
    await press('Waits on refund', 'link');
    await Promise.all([sees(made.waiting.id), sees('"order": "A1"')]);
  });

  it("gives a tool's result in its caller's place", async () => {
    system.provider.script((call) => call.tool('look').finish());
    const run = await system.api.once('Look', { tools: [{ name: 'look' }] });
    await open(`run?id=${run.id}`);
    await fill('To answer', 'A cat');
    await press('Give the result');
    await sees('You said: Look');
    expect(system.provider.calls[1].results).toEqual(['A cat']);
  });

  it('lists sessions by title with their last status and cost, and searches and filters', async () => {
    await open('sessions');
    await sees('Question 0');
    const row = (title) => tab.page.getByRole('row', { name: title }).innerText();
    expect([await row('Doomed'), await row('Refund me')]).toEqual([
      expect.stringContaining('failed'),
      expect.stringMatching(/paused[^]*ann[^]*\$0\.000105/),
    ]);
    await fill('Words in', 'doomed');
    await tab.page.keyboard.press('Enter');
    await until(async () => (await firstCells()).join() === 'Doomed');
    await open('runs?user_id=ann');
    await until(async () => (await firstCells()).join() === 'Waits on refund');
  });

  it('says that the log is filling', async () => {
    const log = { bytes: 2 ** 30, used_ratio: 0.85, full: false };
    await tab.page.route(
      '**/v1/measures',
      (route) => route.fulfill({ json: { points: [], log } }),
      {
        times: 1,
      },
    );
    await open('');
    await sees('The log is filling');
    expect(await region('The log').innerText()).toContain('85%');
  });

  it('shows a rebuilt prompt with what was trimmed and recalled, and warnings and feedback', async () => {
    const { api } = system;
    await api.post('/v1/memories', { content: 'Bo likes oolong', scope: { user_id: 'bo' } });
    const session = await api.session({ user_id: 'bo', run_defaults: { provider: 'small' } });
    for (let at = 0; at < 4; at++) await api.turn(session, `Old ${at} ${'word '.repeat(500)}`);
    const memory = { recall: true, budget_ms: 20_000 };
    made.run = await api.turn(session, 'Which tea?', { system: 'Be brief.', memory });
    await api.post(`/v1/runs/${made.run.id}/feedback`, { score: -1, comment: 'Too vague' });
    await open(`run?id=${made.run.id}`);
    await Promise.all(['rebuilt from the log', 'history_trimmed', '-1: Too vague'].map(sees));
    const text = await region('Model calls').innerText();
    expect(text).toMatch(/left out[^]*Be brief[^]*likes oolong[^]*Which tea[^]*Answer[^]*You said/);
    expect(text).not.toContain('Old 0');
  });

  it.each(PROTOCOLS)('shows a recorded prompt of %s as a conversation', async (provider) => {
    const options = { provider, system: 'Be exact.', record_provider_traffic: true };
    await open(`run?id=${(await system.api.once('On record', options)).id}`);
    await sees('Prompt, as recorded');
    const said = (name) => region('Model calls').getByRole('article', { name }).locator('p');
    expect([await said('system').innerText(), await said('user').innerText()]).toEqual([
      'Be exact.',
      'On record',
    ]);
  });

  it('cancels a run, retries it in place with its large image, retries an earlier one in a fork, and forks', async () => {
    const { api, provider } = system;
    const session = await api.session();
    const data = Buffer.alloc(300_000, 'photo').toString('base64');
    const content = [
      { type: 'text', text: 'First' },
      { type: 'image', media_type: 'image/png', data },
    ];
    const first = await api.turn(session, [{ role: 'user', content }], { temperature: 0.5 });
    const { run, call } = await heldRun(system, session);
    await open(`run?id=${run.id}`);
    await press('Cancel');
    await call.closed;
    const retry = async (id) => {
      await open(`run?id=${id}`);
      await confirm('Retry');
      await until(() => shownId() !== id);
      return api.ended({ id: shownId() });
    };
    expect((await retry(run.id)).session_id).toBe(session.id);
    const whole = ['First', 'You said: First', 'Hold', 'You said: Hold'];
    const texts = async (id) =>
      (await api.transcript({ path: `/v1/sessions/${id}` })).map(([, text]) => text);
    expect(await texts(session.id)).toEqual(whole);

    const again = await retry(first.id);
    expect([await texts(again.session_id), await texts(session.id)]).toEqual([
      whole.slice(0, 2),
      whole,
    ]);
    const { images, body } = provider.calls.at(-1);
    expect([images[0].endsWith(data), body.temperature]).toEqual([true, 0.5]);

    await open(`run?id=${first.id}`);
    await press('Fork');
    await until(() => shownId() !== first.id);
    expect(await texts(shownId())).toEqual(whole.slice(0, 2));
  });

  it('edits an agent and a prompt, and tries each at once', async () => {
    const { api, provider } = system;
    await open('agents');
    await fill('Name', 'help/desk');
    await press('Add agent');
    await fill('Instructions', 'Answer in French.');
    await fill('Other options', '{"temperature": ');
    await press('Save');
    await sees('Other options is not JSON');
    // Playwright answers no to the question about unsaved changes.
    await press('Runs', 'link');
    await fill('Other options', '{"temperature": 0.25}');
    await press('Save');
    await sees('Saved as version 2');
    await fill('First message', 'Bonjour');
    await press('Try');
    await sees('You said: Bonjour');
    expect(provider.calls[0]).toMatchObject({
      system: 'Answer in French.',
      body: { temperature: 0.25 },
    });
    await open('agents');
    await fill('Name', 'help/desk');
    await press('Add agent');
    await sees('Version 2');

    await open('prompts');
    await fill('Name', 'greeting');
    await press('Add prompt');
    await fill('Template', 'Greet {{ name }}.');
    await press('Save');
    await sees('Saved.');
    await fill('First message', 'Hi');
    await press('Try');
    await tab.page.getByRole('alert').getByText('name').waitFor();
    await fill('Variables', '{"name": "Ann"}');
    await press('Try');
    await sees('You said: Hi');
    expect(provider.calls[1].system).toBe('Greet Ann.');
    expect((await api.get('/v1/sessions?tags=console')).data).toHaveLength(2);
  });

  it('makes and revokes a key, and makes, retries and deletes a webhook', async () => {
    const { api, endpoints } = system;
    await open('keys');
    await fill('Name', 'backend');
    await press('Make key');
    const backend = api.as(await tab.page.locator('.secret').innerText());
    const status = async () => (await backend.request('GET', '/v1/agents')).status;
    expect(await status()).toBe(200);
    await confirm('Revoke', 'Revoke backend');
    await sees('revoked');
    expect(await status()).toBe(401);

    const url = `${endpoints.url}/new`;
    await open('webhooks');
    await fill('URL', url);
    await fill('Event types', 'run.completed, approval.*');
    await press('Add webhook');
    await sees('whsec_');
    expect((await api.get('/v1/webhooks')).data[1].types).toEqual(['run.completed', 'approval.*']);
    await confirm('Delete', `Delete ${url}`);
    await until(async () => (await firstCells()).join() === made.hook.url);

    await press(made.hook.url, 'link');
    made.hook.answer = () => 204;
    await press('Send again run.failed');
    await until(() => made.hook.calls.at(-1).status === 204);
  });

  it('takes a failed run off the first page once it has been retried', async () => {
    system.provider.script((call) => call.refuse(400, 'Not this one'));
    const run = await system.api.once('Fail once');
    await open('');
    await press(/Not this one/, 'link');
    await confirm('Retry');
    await until(() => shownId() !== run.id);
    expect((await system.api.get(`/v1/runs/${run.id}`)).labels).toEqual({ retried_as: shownId() });
    await system.api.ended({ id: shownId() });
    await open('');
    await sees('provider_auth_failed');
    expect(await linksIn('Failed runs')).toHaveLength(1);
  });

  it('erases a session and a memory, but only after a confirmation', async () => {
    const { api } = system;
    const session = await api.session({ title: 'To go' });
    const status = async (path) => (await api.request('GET', path)).status;
    await open(`session?id=${session.id}`);
    await press('Erase');
    await tab.page.keyboard.press('Enter');
    await tab.page.getByRole('dialog').waitFor({ state: 'hidden' });
    expect(await status(session.path)).toBe(200);
    await confirm('Erase');
    await sees('Every conversation');
    expect(await status(session.path)).toBe(404);

    const { id } = await api.post('/v1/memories', { content: 'Forget me' });
    await open('memory');
    await press('Erase Forget me');
    // The list is read again meanwhile, with another memory in that row's place.
    const other = await api.post('/v1/memories', { content: 'Keep me' });
    await tab.page.evaluate(() =>
      globalThis.dispatchEvent(new globalThis.Event('visibilitychange')),
    );
    await tab.page.getByText('Keep me').first().waitFor({ state: 'attached' });
    await press('Yes, erase');
    await until(async () => (await status(`/v1/memories/${id}`)) === 404);
    expect(await status(`/v1/memories/${other.id}`)).toBe(200);
  });

  it('passes axe on every page, and is whole at the width of a phone', async () => {
    const paths = [
      ...' runs sessions agents prompts memory providers usage accounts measures keys webhooks audit'.split(
        ' ',
      ),
      ...[made.run, made.failed, made.waiting].map(({ id }) => `run?id=${id}`),
      `session?id=${made.waiting.session_id}`,
      `webhook?id=${made.hook.id}`,
      ...['agent?id=default', 'prompt?id=greeting', 'accounts?id=ann'],
    ];
    const faults = [];
    for (const [width, colorScheme] of [
      [1280, 'light'],
      [360, 'dark'],
    ]) {
      await tab.page.setViewportSize({ width, height: 800 });
      await tab.page.emulateMedia({ colorScheme });
      for (const path of paths) {
        await tab.page.evaluate(
          (to) => globalThis.history.pushState(null, '', to),
          `/console/${path}`,
        );
        await until(async () => (await tab.page.locator('.loading').count()) === 0);
        faults.push(...(await tab.faults()).map((fault) => `/${path} at ${width}: ${fault}`));
      }
    }
    expect(faults).toEqual([]);
  }, 180_000);
});
