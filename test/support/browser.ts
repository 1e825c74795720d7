import { chromium } from 'playwright-core';

export const BROWSER = process.env.RUNNEL_BROWSER ?? '/usr/bin/chromium';

/** It can reach loopback, and nothing else. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: BROWSER,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
