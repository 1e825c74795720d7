/* global axe, document, innerWidth */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { launchBrowser } from './browser';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

/** A browser that is signed in to the console of a `useSystem`. A crash of its page fails the test. */
export function useConsole(system) {
  const crashes = [];
  const tab = {
    requests: [],
    open: (path) => tab.page.goto(`${system.api.url}/console/${path}`),
    sees: (text) => tab.page.getByText(text).filter({ visible: true }).first().waitFor(),
    /** Presses a button or follows a link, by keyboard. */
    press: (name, role = 'button') =>
      tab.page.getByRole(role, { name, exact: typeof name === 'string' }).press('Enter'),
    fill: (label, text) => tab.page.getByLabel(label).fill(text),
    region: (name) => tab.page.getByRole('region', { name }),
    /** What axe finds on the page, and whatever reaches past its right edge. */
    async faults() {
      await tab.page.evaluate(`if (!globalThis.axe) { ${AXE} }`);
      return tab.page.evaluate(async () => [
        ...(await axe.run({ resultTypes: ['violations'] })).violations.map(
          ({ id, nodes }) => `${id}: ${nodes[0].html.slice(0, 200)}`,
        ),
        ...[...document.querySelectorAll('body *')]
          .filter((one) => one.checkVisibility() && !one.closest('.uplot'))
          .filter((one) => one.getBoundingClientRect().right > innerWidth + 1)
          .slice(0, 1)
          .map((one) => `too wide: ${one.outerHTML.slice(0, 200)}`),
      ]);
    },
  };
  beforeAll(async () => {
    tab.browser = await launchBrowser();
    tab.page = await tab.browser.newPage();
    tab.page.setDefaultTimeout(15_000);
    tab.page
      .on('request', (request) => tab.requests.push(request.url()))
      .on('pageerror', (error) => crashes.push(error.message));
    tab.link = (await system.runnel.cli(['console'])).stdout.trim();
    await tab.page.goto(tab.link);
    await tab.page.getByRole('navigation').waitFor();
  });
  afterEach(() => expect(crashes.splice(0)).toEqual([]));
  afterAll(() => tab.browser?.close());
  return tab;
}
