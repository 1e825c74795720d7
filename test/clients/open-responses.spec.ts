import { describe, expect, it } from '@jest/globals';
import { cli } from '../support/runnel';
import { useSystem } from '../support/system';

// The suite is no part of the project. docs/clients.md says how to get it.
const SUITE = process.env.RUNNEL_OPEN_RESPONSES;

(SUITE ? describe : describe.skip)('the Open Responses suite', () => {
  const system = useSystem();

  it.each(['main', 'anthropic', 'openai'])('passes with %s', async (model) => {
    system.provider.answer = (call) =>
      (call.toolNames.length > 0
        ? call.tool(call.toolNames[0], { location: 'Oslo' })
        : call.reasoning('Hm').text('You said: ', call.input)
      ).finish();
    const { stdout } = await cli(
      ['-u', `${system.api.url}/v1`, '-k', system.api.key, '-m', model, '--json'],
      {
        command: [`${SUITE}/node_modules/.bin/bun`, 'bin/compliance-test.ts'],
        cwd: SUITE,
        env: { DO_NOT_TRACK: '1' },
      },
    );
    const { results } = JSON.parse(stdout);
    expect(
      results.filter(({ status }) => status !== 'passed').map(({ id, errors }) => [id, errors]),
    ).toEqual([]);
    expect(results).toHaveLength(17);
  });
});
