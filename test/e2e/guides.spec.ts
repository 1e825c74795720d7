import { readFileSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { BROWSER, launchBrowser } from '../support/browser';
import { blocksOf, PAGES, Reader } from '../support/manual';
import { describeWith } from '../support/needs';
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

    it.each(PAGES.filter((page) => !isGuide(page) && stepsOf(page).length > 0))(
      '%s gives the answers that it shows',
      async (page) => {
        for (const step of stepsHere(page)) await reader.follow(step);
      },
    );
  });
});
