import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { BROWSER, launchBrowser } from '../support/browser';
import { blocksOf, blockWith, PAGES, Reader } from '../support/manual';
import { describeWith } from '../support/needs';
import { seedDataFolder } from '../support/postgres';
import { until } from '../support/until';

const CHAT_PAGE = 'docs/guides/chat-page.md';
const isGuide = (page) => /guides\/(?!README)/.test(page);
const stepsOf = (page) =>
  blocksOf(page).filter(
    ({ isRun, file, language }) => isRun && (file ?? /^(sh|js)$/.test(language)),
  );

describeWith('/usr/bin/jq')('the manual, as a reader follows it', () => {
  let reader;

  describe('in an empty folder', () => {
    beforeEach(async () => (reader = await Reader.sitDown()));
    afterEach(() => reader.leave());

    async function followGuide(page) {
      let startsAt = readFileSync(page, 'utf8').indexOf('(README.md#start-runnel)');
      for (const step of stepsOf(page)) {
        if (startsAt >= 0 && step.at > startsAt) {
          startsAt = -1;
          await reader.startRunnel();
        }
        await reader.follow(step);
      }
    }

    it.each(PAGES.filter((page) => isGuide(page) && page !== CHAT_PAGE))(
      '%s gives the answers that it shows',
      followGuide,
      120_000,
    );

    it('docs/extending.md has extensions that work together, and programs that give its answers', async () => {
      const modules = {
        tools: blockWith('docs/extending.md', '// runnel.extensions.js').code,
        signIn: `const findUserByToken = (token) => (token === 'of-ann' ? { id: 'ann' } : undefined);
          ${blockWith('docs/extending.md', 'findUserByToken').code}`,
        models: blockWith('docs/extending.md', '@ai-sdk/google').code,
        adapters: blockWith('docs/extending.md', 'storeAdapters: {').code,
      };
      for (const [name, code] of Object.entries(modules))
        await reader.follow({ file: `${name}.mjs`, code });
      const programs = [
        blockWith('docs/extending.md', 'visits'),
        blockWith('docs/extending.md', 'settings.override'),
      ];
      const code = `import { createRunnel } from 'runnel-server';
        ${Object.keys(modules)
          .map((name) => `import ${name} from './${name}.mjs';`)
          .join('')}
        const config = { providers: { echo: { type: 'echo' } }, stores: { routing: { adapter: 'map' } } };
        const runnel = await createRunnel({ port: 0, grpcPort: 0, config, ...tools, ...signIn, ...models, ...adapters });
        await runnel.client.putAgent({ agent_id: 'default', provider: 'echo', tools: [{ type: 'code', name: 'my_orders' }] });
        const response = await fetch(runnel.url + '/v1/runs?wait_ms=30000', {
          method: 'POST', headers: { authorization: 'Bearer of-ann' }, body: '{"input": "/my_orders"}',
        });
        console.log((await response.json()).output.text);
        console.log((await runnel.client.listProviders()).data.map(({ id }) => id).join());
        console.log(await (await runnel.stores.get('routing')).increment('n', { by: 7 }), runnel.stores.describe('routing').adapter);
        ${programs.map((program) => program.code).join('')}
        await runnel.stop();`;
      const answer = `The tool gave: [{"order":"A1","user":"ann"}]\necho,gemini\n7 map\n${programs.map((program) => program.answer).join('')}`;
      await seedDataFolder(join(reader.folder, '.runnel'));
      await reader.follow({ language: 'js', code, answer });
    });

    describeWith(BROWSER)(CHAT_PAGE, () => {
      it('ends with a page that survives a reload in mid-answer', async () => {
        await followGuide(CHAT_PAGE);
        const browser = await launchBrowser();
        try {
          const page = await browser.newPage();
          const streaming = page.waitForResponse(/\/stream\?/);
          await page.goto(reader.here('http://127.0.0.1:3000'));
          await streaming;
          const text = Array.from({ length: 100 }, (_, at) => `w${at}`).join(' ');
          await page.getByLabel('Message').fill(text);
          await page.keyboard.press('Enter');
          const lines = () => page.locator('p').allTextContents();
          await until(async () => (await lines()).length === 2);
          await page.reload();
          await page.getByText('a real one').waitFor();
          expect(await lines()).toEqual([`You: ${text}`, expect.stringMatching(`^${text}\n\n\\(`)]);
        } finally {
          await browser.close();
        }
      }, 120_000);
    });
  });

  describe('on one instance', () => {
    const stepsHere = (page) => stepsOf(page).slice(page.includes('guides/') ? 2 : 0);
    beforeAll(async () => {
      reader = await Reader.sitDown();
      await reader.follow(stepsOf('docs/webhooks.md')[0]);
      await reader.startRunnel();
    });
    afterAll(() => reader.leave());

    it("docs/streaming.md has a viewer that gets a run's text", async () => {
      const block = blockWith('docs/streaming.md', 'new EventSource');
      const before = `import { EventSource } from 'undici';
        const asked = { method: 'POST', headers: { authorization: 'Bearer ' + process.env.KEY }, body: '{"input": "Hello"}' };
        const run = await (await fetch(process.env.URL + '/v1/runs', asked)).json();`;
      await reader.follow({ ...block, code: before + block.code });
    });

    it.each(PAGES.filter((page) => !isGuide(page) && stepsOf(page).length > 0))(
      '%s gives the answers that it shows',
      async (page) => {
        for (const step of stepsHere(page)) await reader.follow(step);
      },
    );
  });
});
