/* global chat, document, Event */
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { build } from 'esbuild';
import { BROWSER, launchBrowser } from '../support/browser';
import { blockWith } from '../support/manual';
import { describeWith } from '../support/needs';
import { isAlive } from '../support/runnel';
import { useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';

const PIXEL = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
);
/** A browser draws a PNG whatever follows its end. */
const photo = (bytes) => ({
  type: 'file',
  mediaType: 'image/png',
  url: `data:image/png;base64,${Buffer.concat([PIXEL, randomBytes(bytes)]).toString('base64')}`,
});

describeWith(BROWSER)('useChat in Chromium, with a strict token', () => {
  let browser, site, script, proxy, context;
  const lifetimes = new Map();
  const crashes = [];
  const system = useSystem(
    async () => {
      site = createServer(async (request, response) => {
        const { pathname, searchParams } = new URL(request.url, 'http://site');
        const id = searchParams.get('id');
        if (pathname === '/token') {
          const ttl_ms = lifetimes.get(id);
          response.end((await system.api.asUser(id, { strict: true, ttl_ms })).key);
        } else if (pathname === '/page.js')
          response.setHeader('content-type', 'text/javascript').end(script);
        else
          response
            .setHeader('content-type', 'text/html')
            .end('<body><script type="module" src="/page.js"></script>');
      });
      await once(site.listen(0, '127.0.0.1'), 'listening');
      site.url = `http://127.0.0.1:${site.address().port}`;
      return { cors: { origins: [site.url] }, routing: { min_backoff_ms: 1, max_backoff_ms: 1 } };
    },
    { args: ['--split'] },
  );

  beforeAll(async () => {
    const { outputFiles } = await build({
      entryPoints: ['test/clients/chat-page.js'],
      alias: { '@runnel/client': './libs/client/src/index.ts' },
      bundle: true,
      minify: true,
      format: 'esm',
      write: false,
    });
    script = outputFiles[0].text;
    proxy = await startProxy(new URL(system.runnel.info.gateway_url).port);
    browser = await launchBrowser();
    context = await browser.newContext();
    context.on('weberror', (crash) => crashes.push(crash.error().message));
  });
  afterEach(async () => {
    await Promise.all(context.pages().map((page) => page.close()));
    expect(crashes.splice(0)).toEqual([]);
  });
  afterAll(async () => {
    await browser?.close();
    proxy?.stop();
    site?.close();
  });

  async function openTab(kind, id = randomUUID()) {
    const page = await context.newPage();
    const state = () =>
      page.evaluate(() => ({
        ...document.querySelector('main')?.dataset,
        texts: Array.from(document.querySelectorAll('article'), (one) => one.textContent),
        images: Array.from(document.images).filter((image) => image.naturalWidth > 0).length,
      }));
    const tab = {
      id,
      page,
      /** Calls one of the hook's functions, and does not wait for its answer. */
      call: (name, ...args) =>
        page.evaluate(([name, args]) => void chat[name](...args), [name, args]),
      async is(wanted) {
        let mismatch;
        const holds = async () => {
          const shown = await state();
          try {
            expect(shown).toMatchObject(wanted);
          } catch (error) {
            mismatch = error;
            return false;
          }
          return true;
        };
        await until(holds).catch((error) => Promise.reject(mismatch ?? error));
      },
      shows: (...texts) => tab.is({ status: 'ready', texts }),
      /** The transcript is right now, and after a reload. */
      async keeps(...texts) {
        await tab.shows(...texts);
        await page.reload();
        await tab.shows(...texts);
      },
      async say(text, more) {
        await tab.call('sendMessage', { text, ...more });
        await tab.is({ status: 'ready', texts: expect.arrayContaining([`You said: ${text}`]) });
      },
      /** Sends, and leaves the model after its first word. */
      async halfway() {
        const pending = system.provider.next();
        await tab.call('sendMessage', { text: 'Hi' });
        const call = (await pending).text('Half');
        await tab.is({ texts: ['Hi', 'Half'] });
        return call;
      },
    };
    const url = proxy.reroute(system.runnel.info.gateway_url);
    await page.goto(`${site.url}/?${new URLSearchParams({ id, url, kind })}`);
    await page.waitForFunction(() => globalThis.chat);
    return tab;
  }
  const lastTurns = () => system.provider.calls.at(-1).turns.map(([, text]) => text);

  it("runs the manual's page, which keeps its chat through a reload", async () => {
    const { code } = blockWith('docs/use-chat.md', 'function Chat(');
    const contents = `${code.replace('http://127.0.0.1:8470', system.runnel.info.gateway_url).replaceAll('/token', '/token?id=reader')}
      import { createRoot } from 'react-dom/client';
      createRoot(document.body.appendChild(document.createElement('div'))).render(
        <Chat id="of-the-manual" history={await transport.history('of-the-manual')} />);`;
    const { outputFiles } = await build({
      stdin: { contents, loader: 'tsx', resolveDir: 'test/clients' },
      alias: { 'runnel-client': './libs/client/src/index.ts' },
      jsx: 'automatic',
      bundle: true,
      format: 'esm',
      write: false,
    });
    const page = await context.newPage();
    await page.route('**/page.js', (route) =>
      route.fulfill({ contentType: 'text/javascript', body: outputFiles[0].text }),
    );
    await page.goto(site.url);
    await page.getByLabel('Message').fill('Hello');
    await page.keyboard.press('Enter');
    await page.getByText('You said: Hello').waitFor();
    await page.reload();
    await page.getByText('You said: Hello').waitFor();
    expect(await page.locator('p').allTextContents()).toEqual(['Hello', 'You said: Hello']);
  });

  describe.each(['stock', 'runnel'])('the %s transport', (kind) => {
    const isStock = kind === 'stock';
    /** The stock transport reports a cut, and its page must ask for the rest. */
    async function recover(tab, error) {
      if (!isStock) return;
      await tab.is({ status: 'error', error: expect.stringMatching(error) });
      await until(() =>
        fetch(`${system.runnel.info.gateway_url}/readyz`).then(
          ({ ok }) => ok,
          () => false,
        ),
      );
      await tab.call('catchUp');
    }

    it('survives a reload before the first word, in mid-answer, and as the answer ends', async () => {
      const tab = await openTab(kind);
      const pending = system.provider.next();
      await tab.call('sendMessage', { text: 'Hi' });
      const call = await pending;
      await tab.page.reload();
      call.text('One');
      await tab.is({ texts: ['Hi', 'One'] });
      await tab.page.reload();
      call.text(' two');
      await tab.is({ texts: ['Hi', 'One two'] });
      const endFirst = async (route) => {
        call.text(' three').finish();
        await system.api.ended((await system.api.get(`/v1/sessions/${tab.id}/runs`)).data[0]);
        await route.continue();
      };
      await tab.page.route(/ai-sdk.*\/stream/, endFirst, { times: 1 });
      await tab.page.reload();
      await tab.keeps('Hi', 'One two three');
      expect(system.provider.calls).toHaveLength(1);
    });

    it('keeps one history for two tabs', async () => {
      const first = await openTab(kind);
      const call = await first.halfway();
      const second = await openTab(kind, first.id);
      await second.is({ texts: ['Hi', 'Half'] });
      call.text(' and whole').finish();
      for (const tab of [first, second]) await tab.shows('Hi', 'Half and whole');
      await second.say('b');
      const all = ['Hi', 'Half and whole', 'b', 'You said: b'];
      if (!isStock) await first.shows(...all);
      await first.say('c');
      expect(lastTurns()).toEqual([...all, 'c']);
      for (const tab of [first, second]) {
        if (isStock) await tab.page.reload();
        await tab.keeps(...all, 'c', 'You said: c');
      }
    });

    it('survives a send that is lost on its way, and one whose answer is', async () => {
      const tab = await openTab(kind);
      await tab.say('a');
      await tab.page.route(/\/chat(\?|$)/, (route) => route.abort(), { times: 1 });
      await tab.call('sendMessage', { text: 'b' });
      if (isStock) {
        await tab.is({ status: 'error' });
        await tab.call('regenerate');
      }
      await tab.shows('a', 'You said: a', 'b', 'You said: b');
      const loseAnswer = async (route) => (await route.fetch(), route.abort());
      await tab.page.route(/\/chat(\?|$)/, loseAnswer, { times: 1 });
      await tab.call('sendMessage', { text: 'c' });
      if (isStock) {
        await tab.is({ status: 'error' });
        await tab.call('regenerate');
      }
      await tab.keeps('a', 'You said: a', 'b', 'You said: b', 'c', 'You said: c');
      expect(system.provider.calls).toHaveLength(isStock ? 4 : 3);
    });

    it('edits and regenerates, also a message with a photo and metadata after a reload', async () => {
      const tab = await openTab(kind);
      const file = photo(1_000_000);
      await tab.say('a', { files: [file], metadata: { from: 'camera' } });
      await tab.say('b');
      await tab.say('c', { messageId: await tab.page.evaluate(() => chat.messages[2].id) });
      await tab.keeps('a', 'You said: a', 'c', 'You said: c');
      await tab.is({ images: 1 });
      system.provider.script((call) => call.text('Another').finish());
      await tab.call('regenerate', {
        messageId: await tab.page.evaluate(() => chat.messages[1].id),
      });
      await tab.keeps('a', 'Another');
      await tab.is({ images: 1 });
      expect([lastTurns(), system.provider.calls.at(-1).images[0] === file.url]).toEqual([
        ['a'],
        true,
      ]);
      expect(await tab.page.evaluate(() => chat.messages[0].metadata)).toEqual({ from: 'camera' });
    });

    it('goes on after a refused file', async () => {
      const tab = await openTab(kind);
      await tab.say('a');
      const zip = {
        type: 'file',
        mediaType: 'application/zip',
        url: 'data:application/zip;base64,UEs=',
      };
      await tab.call('sendMessage', { text: 'b', files: [zip] });
      await tab.is({ status: 'error', error: expect.stringContaining('application/zip') });
      await tab.call('sendMessage', { text: 'c' });
      await tab.keeps('a', 'You said: a', 'b', 'c', 'You said: b\n\nc');
    });

    it('survives a token that expires in mid-answer', async () => {
      const tab = await openTab(kind);
      lifetimes.set(tab.id, 2000);
      const resumed = isStock || tab.page.waitForRequest(/position=/);
      const call = await tab.halfway();
      lifetimes.delete(tab.id);
      await resumed;
      await recover(tab, /expired/);
      call.text(' and whole').finish();
      await tab.keeps('Hi', 'Half and whole');
    });

    it.each(['SIGTERM', 'SIGKILL'])('survives a gateway that restarts after %s', async (signal) => {
      const tab = await openTab(kind);
      const call = await tab.halfway();
      const pid = await system.runnel.livePid('stream-gateway');
      process.kill(pid, signal);
      // A gateway that has yet to see its signal would pass the whole answer on.
      await until(() => !isAlive(pid));
      if (signal === 'SIGTERM') call.text(' and whole').finish();
      await recover(tab, /./);
      if (signal === 'SIGKILL') {
        call.text(' and');
        await tab.is({ texts: ['Hi', 'Half and'] });
        call.text(' whole').finish();
      }
      await tab.keeps('Hi', 'Half and whole');
    });

    it('takes back the text of a provider that fails', async () => {
      const tab = await openTab(kind);
      (await tab.halfway()).drop();
      await tab.keeps('Hi', 'You said: Hi');
    });
  });

  it('has a hidden tab hold no connection, and catch up when it is shown', async () => {
    const first = await openTab('runnel');
    await first.say('a');
    const following = context.waitForEvent(
      'response',
      (response) =>
        response.url().includes('/v1/sessions/') && response.frame().page() !== first.page,
    );
    const second = await openTab('runnel', first.id);
    await following;
    const setHidden = (value) =>
      second.page.evaluate((hidden) => {
        Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
      }, value);
    await Promise.all([second.page.waitForEvent('requestfailed'), setHidden(true)]);
    await first.say('b');
    await setHidden(false);
    await second.shows('a', 'You said: a', 'b', 'You said: b');
  });

  it('sends twenty photos of 1 MB and then text, with the runnel transport', async () => {
    const tab = await openTab('runnel');
    const texts = Array.from({ length: 20 }, (_, at) => `Photo ${at}`);
    for (const text of texts) await tab.say(text, { files: [photo(1_000_000)] });
    await tab.say('Which is best');
    await tab.keeps(...[...texts, 'Which is best'].flatMap((text) => [text, `You said: ${text}`]));
    await tab.is({ images: 20 });
  });
});
