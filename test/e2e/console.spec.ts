import { beforeAll, expect, it } from '@jest/globals';
import { BROWSER } from '../support/browser';
import { useConsole } from '../support/console';
import { describeWith } from '../support/needs';
import { useSystem } from '../support/system';
import { until } from '../support/until';

describeWith(BROWSER)('the console', () => {
  const system = useSystem(({ provider }) => ({
    providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
    jaeger_url: 'http://127.0.0.1:16686',
    routing: { min_backoff_ms: 1 },
  }));
  const tab = useConsole(system);
  const { open, sees, press, requests } = tab;
  let browser, page, link;
  beforeAll(() => {
    ({ browser, page, link } = tab);
  });

  const answers = () => page.getByRole('article', { name: 'assistant' }).allInnerTexts();
  async function send(text) {
    const pending = system.provider.next();
    await page.getByLabel('Message', { exact: true }).fill(text);
    await page.keyboard.press('Enter');
    return pending;
  }

  it('signs in once by its link, which holds no key, and else by a key that it does not keep', async () => {
    await sees('None in the last day');
    const { key } = system.api;
    expect([link.includes(key), page.url()]).toEqual([false, `${system.api.url}/console/`]);
    expect(await system.api.as(link.split('=')[1]).refusal('GET', '/v1/sessions')).toEqual([
      401,
      'unauthenticated',
    ]);

    const other = await browser.newPage();
    await other.goto(link);
    await other.getByText('This link has been used').waitFor();
    const reader = await system.api.post('/v1/keys', { scopes: ['read'] });
    await other.getByLabel('API key').fill(reader.key);
    await other.keyboard.press('Enter');
    await other.getByText('Your key may not see this').first().waitFor();
    await other.getByRole('link', { name: 'Sessions' }).click();
    await other.getByRole('button', { name: 'New chat' }).click();
    await other.getByRole('alert').getByText('write').waitFor();
    expect(await other.evaluate(() => JSON.stringify(localStorage))).not.toContain(reader.key);
    await system.api.ok('DELETE', `/v1/keys/${reader.id}`);
    await other.reload();
    await other.getByLabel('API key').waitFor();
    await other.close();
  });

  it('streams Markdown, survives a reload in mid-answer, and stops', async () => {
    await press('Sessions', 'link');
    await press('New chat');
    const call = await send('Hello');
    call.text('Some **bold** text');
    await page.locator('strong', { hasText: 'bold' }).waitFor();
    await page.reload();
    await sees('Some bold text');
    call.text(', and more').finish();
    await sees('completed');
    expect(await answers()).toEqual(['Some bold text, and more']);

    const second = (await send('Again')).text('Half');
    await sees('Half');
    await press('Stop');
    await Promise.all([second.closed, sees('cancelled')]);
    expect((await answers()).at(-1)).toBe('Half');
  });

  it('takes back a failed attempt, and shows it in the timeline', async () => {
    const call = (await send('Retry')).text('Lost text');
    await sees('Lost text');
    call.drop();
    await sees('You said: Retry');
    expect((await answers()).join()).not.toContain('Lost');
    await page.getByRole('link', { name: 'Details' }).last().click();
    await sees('run.completed');
    expect(await page.getByRole('listitem').allInnerTexts()).toEqual(
      [
        /^Queue/,
        /^Attempt 1: main\s+provider_stream_cut/,
        /^Attempt 2: main\s+first token after .*\$0.000105/,
      ].map((row) => expect.stringMatching(row)),
    );
    expect(await page.getByRole('link', { name: 'Trace in Jaeger' }).getAttribute('href')).toMatch(
      /:16686\/trace\/[\da-f]{32}$/,
    );
  });

  it.each([
    ['Approve', 'remembered'],
    ['Deny', 'denied'],
  ])('can %s a tool, by keyboard', async (name, result) => {
    const policy = { deny_tools: ['remember'], on_violation: 'request_approval' };
    const { id } = await system.api.session({
      id: `a/b%20 ${name}?`,
      run_defaults: { tools: [{ type: 'memory' }], policy },
    });
    await open('sessions');
    await page.getByRole('link', { name: id }).press('Enter');
    (await send('Note')).tool('remember', { content: 'Likes oolong tea' }).finish();
    await page.getByRole('button', { name }).press('Enter');
    await sees('You said: Note');
    expect(system.provider.calls[1].results).toEqual([expect.stringContaining(result)]);
  });

  it("keeps a model's HTML, scripts and images as text", async () => {
    const html = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';
    (await send('Attack'))
      .text(`${html}\n\n[click](javascript:window.ran=1) ![leak](${system.api.url}/leak) End`)
      .finish();
    await sees('End');
    await page.getByText('click').click();
    expect((await answers()).at(-1)).toContain(html);
    expect([
      await page.evaluate(() => globalThis.ran),
      await page.locator('article :is(img, script, a[href^=javascript])').count(),
      requests.filter((url) => url.includes('leak')),
    ]).toEqual([undefined, 0, []]);
  });

  it.each([
    ['quotes', '>'.repeat(5000)],
    ['lists', '- '.repeat(5000)],
    ['brackets', '['.repeat(20_000)],
    ['emphasis', `${'*a _b '.repeat(900)}c${' b_ a*'.repeat(900)}`],
  ])('shows an answer of deeply nested %s, and the rest of its page', async (name, marks) => {
    (await send(`Nest ${name}`)).text(`${marks} End of ${name}`).finish();
    await Promise.all([sees(`End of ${name}`), sees(`Nest ${name}`)]);
    expect((await answers()).length).toBeGreaterThan(1);
  });

  it('shows providers, usage, the measures, accounts, memory and the audit', async () => {
    await open('providers');
    await sees('healthy');
    await open('usage');
    await Promise.all([sees('mock-model'), page.locator('canvas').nth(1).waitFor()]);
    await system.api.once('Tea?', { memory: { recall: true, budget_ms: 20_000 } });
    await until(
      async () =>
        new Set((await system.api.get('/v1/measures')).points.map(({ measure }) => measure)).size >=
        3,
    );
    await open('measures');
    await page.locator('canvas').nth(2).waitFor();

    await open('accounts?id=ann');
    await page.getByLabel('Amount in dollars').fill('2.5');
    await press('Add credit');
    await sees('prepaid');
    expect((await system.api.get('/v1/accounts/ann')).balance_usd).toBe('2.50');
    await open('memory?query=which+tea');
    await sees('Likes oolong tea');
    await open('audit');
    await press('Verify the chain');
    await sees('match their signed seals');
    expect(
      requests.filter(
        (url) => !url.startsWith('http://127.0.0.1:') || url.includes(system.api.key),
      ),
    ).toEqual([]);
  });

  it('says why a page fails, and tries again', async () => {
    const thaw = system.runnel.freezePostgres();
    await open('sessions')
      .then(() => sees('The database is not answering'))
      .finally(thaw);
    await page.getByRole('table').waitFor();
    expect(await page.getByRole('alert').count()).toBe(0);
  });
});
