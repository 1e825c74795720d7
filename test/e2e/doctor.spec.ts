import { describe, expect, it } from '@jest/globals';
import { withNats } from '../support/nats';
import { useSystem } from '../support/system';
import { until } from '../support/until';

describe('runnel doctor', () => {
  const system = useSystem(
    ({ provider }) => ({
      providers: { main: { ...provider.config(), api_key: '${ONLY_UP_HAS}' } },
    }),
    { args: ['--split'], env: ({ provider }) => ({ ONLY_UP_HAS: provider.config().api_key }) },
  );
  async function examine(env) {
    const { code, stdout } = await system.runnel.cli(['doctor', '--json'], {
      env: { ONLY_UP_HAS: undefined, ...env },
    });
    const ailments = JSON.parse(stdout).findings.filter(
      // How full this machine's own disk is, is no part of these tests.
      ({ check, status }) => status !== 'ok' && check !== 'room',
    );
    return { code, ...Object.fromEntries(ailments.map(({ check, cure }) => [check, cure])) };
  }
  const usual = {
    flush: expect.stringContaining('log.flush: true'),
    'provider main': 'set providers.main.price',
    'user tokens': 'set user_tokens.strict: true',
  };

  it('warns of a log that is not flushed, a missing price and a consumer that is stuck', async () => {
    const { api, runnel } = system;
    // Each projection has made its tables once it answers.
    for (const list of ['sessions', 'memories', 'usage', 'audit'])
      await until(() => api.get(`/v1/${list}`));
    process.kill(runnel.pids.billing, 'SIGSTOP');
    await api.once('Hi');
    const findings = await examine().finally(() => process.kill(runnel.pids.billing, 'SIGCONT'));
    expect(findings).toMatchObject({
      code: 0,
      ...usual,
      billing: expect.stringContaining('start the billing service'),
    });
    await until(async () => (expect(await examine()).toEqual({ code: 0, ...usual }), true));
  });

  it('fails after a provider has refused its key, until it answers again', async () => {
    system.provider.script((call) => call.refuse(401, 'That key is wrong'));
    await system.api.once('Hi');
    expect(await examine()).toMatchObject({
      code: 1,
      'calls to main': expect.stringContaining('api_key'),
    });
    await system.api.once('Hi');
    expect((await examine()).code).toBe(0);
  });

  it('fails on a parked event, which the metrics show too', async () => {
    const { api, runnel } = system;
    await withNats(runnel.info.nats_url, (manager) =>
      manager.jetstream().publish('runnel.log.default.session.x.session.created', '{'),
    );
    await api.get('/v1/sessions');
    expect(await examine()).toMatchObject({
      code: 1,
      projector: expect.stringContaining('projector.parked'),
    });
    expect(await api.get('/metrics')).toMatch(/^runnel_parked_events\{consumer="projector"\} 1$/m);
  });

  it('fails on a wrong password, a bad setting and a folder where nothing runs', async () => {
    const wrong = (url) => url.replace('@', 'x@');
    const { nats_url, database_url } = system.runnel.info;
    expect(
      Object.keys(
        await examine({
          NATS_URL: wrong(nats_url),
          DATABASE_URL: wrong(database_url),
          RUNNEL_SWEEP_MS: 'often',
        }),
      ),
    ).toEqual(['code', 'configuration', 'nats', 'postgres']);
    expect(await examine({ RUNNEL_DATA: 'elsewhere' })).toMatchObject({
      code: 1,
      instance: expect.stringContaining('runnel up'),
    });
  });
});
