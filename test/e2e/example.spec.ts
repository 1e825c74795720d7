/* global document, location, MutationObserver */
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { freePort } from '@runnel/embedded';
import { BROWSER, launchBrowser } from '../support/browser';
import { describeWith } from '../support/needs';
import { cli, launch, scratchFolder } from '../support/runnel';
import { until } from '../support/until';

const FOLDER = resolve('examples/chat');

describeWith(BROWSER)('the example app', () => {
  const data = scratchFolder();
  let app, browser, page;
  const crashes = [];

  beforeAll(async () => {
    const env = JSON.parse(process.env.RUNNEL_TEST_NPM_ENV);
    expect(
      await cli(['tools/build/example.js'], { command: [process.execPath], cwd: '.', env }),
    ).toMatchObject({ code: 0 });
    const PORT = String(await freePort());
    app = launch(['server/main.ts'], {
      command: [process.execPath],
      cwd: FOLDER,
      env: { PORT, RUNNEL_PORT: '0', RUNNEL_DATA: join(data, 'data') },
    });
    await until(() => app.stdout.includes('The chat is at') || app.code !== undefined);
    expect(app.code === undefined || app.stderr).toBe(true);
    browser = await launchBrowser();
    page = await browser.newPage();
    page.on('pageerror', (error) => crashes.push(error.message));
    await page.goto(`http://127.0.0.1:${PORT}`);
  }, 300_000);
  afterAll(async () => {
    await browser?.close();
    app?.child.kill('SIGINT');
    await app?.done;
    rmSync(data, { recursive: true, force: true });
  });

  const button = (name) => page.getByRole('button', { name, exact: true });
  const sees = (text) => page.getByRole('log').getByText(text).last().waitFor();
  const lists = (...titles) =>
    until(
      async () =>
        String(await page.locator('nav [aria-current]').allInnerTexts()) === String(titles),
    );
  async function send(text) {
    await page.getByLabel('Message').fill(text);
    await button('Send').click();
  }
  async function signIn(name) {
    await page.getByLabel('Your name').fill(name);
    await button('Sign in').click();
    await page.getByText('$5.000').waitFor();
  }
  async function fits(name) {
    for (const [device, width] of [
      ['phone', 375],
      ['desktop', 1280],
    ]) {
      await page.setViewportSize({ width, height: 720 });
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(width);
      await page.screenshot({ path: `node_modules/.cache/runnel/example-${name}-${device}.png` });
    }
  }

  it('goes from sign-in to an approved tool call, with a reload in mid-answer', async () => {
    await fits('sign-in');
    await signIn('Ann');
    await page.getByLabel('Attach').setInputFiles('docs/images/console.png');
    await send('Is this my parcel?');
    await lists('Is this my parcel?');
    await page.evaluate(() => {
      const observer = new MutationObserver(() => {
        if (!document.querySelectorAll('.assistant')[1]?.textContent.includes('tick')) return;
        observer.disconnect();
        location.reload();
      });
      observer.observe(document.body, { subtree: true, childList: true, characterData: true });
    });
    const long = `${'tick '.repeat(80)}tock`;
    await Promise.all([page.waitForEvent('load'), send(long)]);
    await until(async () =>
      /^(tick ){80}tock\s+\(This is echo[^)]*\)$/.test(
        await page.locator('.assistant p').nth(1).innerText(),
      ),
    );
    expect([
      await page.getByRole('article').count(),
      await page
        .locator('img')
        .evaluate((image) => image.decode().then(() => image.naturalWidth > 0)),
    ]).toEqual([4, true]);
    await fits('answer');

    await button('New chat').click();
    await send('/refund A17');
    await button('Approve').waitFor();
    await page.reload();
    await button('Approve').waitFor();
    await fits('approval');
    await button('Approve').click();
    await sees('The tool gave: Order A17 was refunded to Ann.');
    await button('Good').click();
    await page.getByRole('button', { pressed: true }).waitFor();
    await page.reload();
    await page.getByRole('button', { name: 'Good', pressed: true }).waitFor();
    await lists('/refund A17', 'Is this my parcel?');
    await page.getByText(/^\$4\.\d+$/).waitFor();
    await fits('done');
    await page.getByLabel('Search').fill('tock');
    await lists('Is this my parcel?');

    await button('Sign out').click();
    await signIn('Bob');
    await lists();
    expect(crashes).toEqual([]);
  }, 120_000);

  it('type-checks against the public packages, and stays small', async () => {
    expect(
      await cli(['-p', FOLDER], { command: [resolve('node_modules/.bin/tsc')] }),
    ).toMatchObject({ code: 0, stdout: '' });
    const files = ['server', 'web'].flatMap((part) =>
      readdirSync(join(FOLDER, part)).map((name) => join(FOLDER, part, name)),
    );
    const code = files
      .filter((file) => /\.tsx?$/.test(file))
      .map((file) => readFileSync(file, 'utf8'));
    expect(code.join('').split('\n').length).toBeLessThan(500);
  });
});
