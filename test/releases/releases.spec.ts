import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { allAnswers, asItWas } from '../support/answers';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel, SECRET } from '../support/runnel';

const PROSE = ['description', 'summary', 'title', 'info'];

/** Where a document has lost or changed something of an older one. It may only add, and add nothing that is required of a request. */
function breaks(old, now, path = '') {
  // A request may ask for less than it did, and an option may also take null.
  if (path.includes('/requestBody/') && path.endsWith('/required') && old !== false)
    return (old === true ? [] : (now ?? [])).every((name) => old.includes(name)) ? [] : [path];
  if (/(requestBody\/.*|RunOptions)\/properties\/\w+$/.test(path) && now?.anyOf && !old.anyOf)
    return now.anyOf.some((choice) => breaks(old.allOf?.[0] ?? old, choice).length === 0)
      ? []
      : [path];
  if (path.includes('/requestBody/') && path.endsWith('/minimum')) return now <= old ? [] : [path];
  if (typeof old !== 'object' || old === null) return old === now ? [] : [path];
  if (typeof now !== 'object' || now === null) return [path];
  if (Array.isArray(old))
    return old.flatMap((item, at) =>
      now.some?.((other) => breaks(item, other, `${path}/${at}`).length === 0)
        ? []
        : `${path}/${at}`,
    );
  const demands =
    path.includes('/requestBody/') && now.required?.length > (old.required?.length ?? 0);
  const fields = Object.keys(old).filter(
    (key) => path.endsWith('/properties') || !PROSE.includes(key),
  );
  return [
    ...(demands ? [`${path}/required`] : []),
    ...fields.flatMap((key) => breaks(old[key], now[key], `${path}/${key}`)),
  ];
}

describe.each(readdirSync('test/releases').filter((name) => /^\d/.test(name)))(
  'what version %s left',
  (version) => {
    const file = (name) => resolve('test/releases', version, name);
    const stored = (name) => JSON.parse(gunzipSync(readFileSync(file(`${name}.json.gz`))));

    it.each(['openapi', 'asyncapi'])('is all still in the %s document', (name) => {
      const text = readFileSync(`docs/reference/${name}.json`, 'utf8');
      expect(breaks(stored(name), JSON.parse(text))).toEqual([]);
      expect(
        breaks(
          stored(name),
          JSON.parse(
            text.replaceAll('"cancel_reason"', '"why"').replaceAll('"stop_reason"', '"stop"'),
          ),
        ),
      ).not.toEqual([]);
    });

    it('is all still in the .proto', () => {
      expect(
        execFileSync(
          'buf',
          ['breaking', 'libs/contracts/proto', '--against', file('proto.binpb.gz')],
          { encoding: 'utf8' },
        ),
      ).toBe('');
    });

    it('opens whole, answers as it did, and goes on with its sealed key', async () => {
      const provider = Object.assign(await MockProvider.start(), { keys: ['sealed-key'] });
      const runnel = Object.assign(new Runnel(), { args: [], env: { RUNNEL_SECRET: SECRET } });
      runnel.configure({
        providers: { main: provider.config('openai-chat', { price: { input: 3, output: 15 } }) },
      });
      expect(await runnel.cli(['restore', file('backup.gz')])).toMatchObject({ code: 0 });
      await runnel.start();
      try {
        const { entries, answers } = stored('answers');
        await runnel.caughtUp();
        expect(asItWas(await allAnswers(runnel.api, entries), answers)).toMatchObject(answers);
        expect(await runnel.api.get('/v1/audit/verify')).toMatchObject({ valid: true, entries });
        expect((await runnel.api.turn({ path: '/v1/sessions/kept' }, 'Later')).output.text).toBe(
          'You said: Later',
        );
      } finally {
        await Promise.all([runnel.remove(), provider.stop()]);
      }
    });
  },
);
