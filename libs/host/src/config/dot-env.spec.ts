import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from '@jest/globals';
import { Settings } from './settings';

const folder = mkdtempSync(join(tmpdir(), 'runnel-env-'));
const [config, dotEnv] = ['runnel.yaml', '.env'].map((name) => join(folder, name));
afterAll(() => rmSync(folder, { recursive: true }));

it('takes from .env what the file names and the keys of vendors, where the environment has none, and nothing else', () => {
  writeFileSync(config, 'jaeger_url: ${JAEGER}\ngateway_url: ${GATEWAY}\n');
  const lines = [
    '\ufeffexport JAEGER="http://file:1" # here',
    'GATEWAY=http://file:2',
    'OPENAI_API_KEY=k',
    'OPENAI_BASE_URL=http://runnel',
    'RUNNEL_SWEEP_MS=5',
  ];
  writeFileSync(dotEnv, lines.join('\r'));
  let seen;
  const chooseProviders = (providers, _flag, env) => ((seen = env), providers);
  const settings = Settings.load({ config, env: { GATEWAY: 'http://own:3' }, chooseProviders });
  expect(settings.get()).toMatchObject({
    jaeger_url: 'http://file:1',
    gateway_url: 'http://own:3',
    sweep_ms: 1000,
  });
  expect(seen).toEqual({ GATEWAY: 'http://own:3', OPENAI_API_KEY: 'k' });
});

it('passes over a folder of that name', () => {
  rmSync(dotEnv, { force: true });
  mkdirSync(dotEnv);
  writeFileSync(config, 'sweep_ms: 7');
  expect(Settings.load({ config, env: {} }).get().sweep_ms).toBe(7);
});
