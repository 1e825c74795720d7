import { describe, expect, it } from '@jest/globals';
import { useSystem } from '../support/system';
import { DRIVERS, halfway } from './drivers';

describe("each client's stream, halfway through an answer", () => {
  const system = useSystem(() => ({ executor: { lease_ms: 1000, drain_ms: 0 } }), {
    args: ['--split'],
  });

  /** By client, how its stream ends once a service has been sent a signal. */
  async function outcomesAfter(signal, service) {
    const gateway = { url: system.runnel.info.gateway_url, key: system.api.key };
    const turns = [];
    for (const [name, driver] of Object.entries(DRIVERS))
      turns.push([name, await halfway(system.provider, driver(gateway))]);
    process.kill(await system.runnel.livePid(service), signal);
    const outcomes = {};
    for (const [name, { outcome }] of turns) outcomes[name] = String(await outcome);
    return outcomes;
  }

  const each = (outcome) => Object.fromEntries(Object.keys(DRIVERS).map((name) => [name, outcome]));

  it('reports an error when its executor dies, unless its protocol can take text back', async () => {
    expect(await outcomesAfter('SIGKILL', 'run-executor')).toEqual({
      ...each(expect.stringMatching(/The answer was interrupted|"response.failed"/)),
      '@ag-ui/client': 'whole',
    });
  });

  it('reports an error when its gateway shuts down', async () => {
    expect(await outcomesAfter('SIGTERM', 'stream-gateway')).toEqual(
      each(expect.stringMatching(/This replica is stopping|The stream was cut/)),
    );
  });
});
