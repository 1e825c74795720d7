import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { MockProvider, PROTOCOLS } from './provider/mock-provider';
import { Runnel } from './runnel';

/**
 * A Runnel and a mock provider for the tests of one `describe`. The provider is configured once for
 * each protocol, under the protocol's name, and `main` leads.
 */
export function useSystem(
  configure = () => ({}),
  { args = [], env = () => ({}), isPooled = false } = {},
) {
  const system = {};
  beforeAll(async () => {
    const provider = await MockProvider.start();
    system.provider = provider;
    const providers = {
      main: provider.config(),
      ...Object.fromEntries(PROTOCOLS.map((type) => [type, provider.config(type)])),
    };
    const config = {
      providers,
      log: { flush: false },
      executor: { drain_ms: 0 },
      ...(await configure(system)),
    };
    system.runnel = await Runnel.up({ config, args, env: env(system), isPooled });
    Object.defineProperty(system, 'api', { get: () => system.runnel.api });
  }, 120_000);
  afterEach(() => {
    const { refusals } = system.provider;
    system.provider.reset();
    expect(refusals).toEqual([]);
  });
  afterAll(async () => {
    await system.runnel?.remove();
    await system.provider?.stop();
  });
  return system;
}

/** Starts a run whose provider has sent `text` and waits, and gives both. */
export async function heldRun({ api, provider }, session, text = 'So far', options = {}) {
  const pending = provider.next();
  const run = await api.start(session, 'Hold', options);
  const call = await pending;
  if (text) call.text(text);
  return { run, call };
}
