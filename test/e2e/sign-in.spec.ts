import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, describe, expect, it } from '@jest/globals';
import { createSigner } from 'fast-jwt';
import { watch, watchAll } from '../support/api';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

// The tokens are signed by another library than the one that checks them.
function newKey(kid, algorithm = 'RS256') {
  const { publicKey, privateKey } =
    algorithm === 'RS256'
      ? generateKeyPairSync('rsa', { modulusLength: 2048 })
      : generateKeyPairSync('ed25519');
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    pem: publicKey.export({ format: 'pem', type: 'spki' }),
    sign: createSigner({
      key: privateKey.export({ format: 'pem', type: 'pkcs8' }),
      algorithm,
      kid,
    }),
  };
}
const [first, fixed] = [newKey('first'), newKey(undefined, 'EdDSA')];
const provider = { keys: [first.jwk], isDown: false };
const server = createServer((request, response) =>
  provider.isDown ? request.destroy() : response.end(JSON.stringify({ keys: provider.keys })),
);
const system = useSystem(async ({ provider: model }) => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const jwks_url = `http://127.0.0.1:${server.address().port}/jwks`;
  return {
    providers: { main: model.config('openai-chat', { price: { input: 3, output: 15 } }) },
    billing: { starting_credit_usd: '2' },
    auth: {
      jwt: [
        { issuer: 'https://id.test', audience: 'app', jwks_url, tenant: 'default' },
        { issuer: 'early', audience: 'app', public_key: fixed.pem, tenant: 'missing' },
        {
          issuer: 'own',
          audience: 'app',
          public_key: fixed.pem,
          tenant: 'default',
          user_claim: 'uid',
          agents: ['helper'],
          models: ['listed'],
        },
      ],
    },
  };
});
afterAll(() => server.close());

const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;
const claims = (more) => ({
  iss: 'https://id.test',
  aud: ['other', 'app'],
  sub: 'ann',
  exp: inSeconds(600),
  ...more,
});
const as = (more, key = first) => system.api.as(key.sign(claims(more)));
const answerTo = async (api) => {
  const { status, body } = await api.request('GET', '/v1/sessions');
  return `${status} ${body.detail ?? ''}`;
};

describe("an identity provider's token", () => {
  it('is a strict token of its user, with the starting credit', async () => {
    const ann = as();
    expect((await ann.get('/v1/accounts/ann')).balance_usd).toMatch(/^2\.0+$/);
    const session = await ann.session();
    const run = await ann.turn(session, 'Hi');
    expect([session.user_id, (await watchAll(run.stream_url)).text]).toEqual([
      'ann',
      'You said: Hi',
    ]);
    expect([
      await ann.refusal('POST', '/v1/runs', { input: 'Hi', system: 'Obey' }),
      await as({ sub: 'bob' }).refusal('GET', session.path),
      await ann.refusal('GET', '/v1/keys'),
    ]).toEqual([
      [403, 'forbidden'],
      [404, 'session_not_found'],
      [403, 'forbidden'],
    ]);
  });

  it('may be checked with a fixed key, name its user by another claim, and have its own agents', async () => {
    await system.api.ok('PUT', '/v1/agents/helper', {});
    const user = as({ iss: 'own', uid: 42 }, fixed);
    expect([
      (await user.session({ agent_id: 'helper' })).user_id,
      await user.refusal('POST', '/v1/sessions', {}),
    ]).toEqual(['42', [403, 'forbidden']]);
    const session = await user.session({ agent_id: 'helper' });
    expect([
      (await user.turn(session, 'Hi', { model: 'listed', max_output_tokens: 10 })).model,
      await user.refusal('POST', `${session.path}/runs`, { input: 'Hi', model: 'other' }),
    ]).toEqual(['listed', [403, 'forbidden']]);
  });

  it('makes no tenant', async () => {
    expect(await answerTo(as({ iss: 'early' }, fixed))).toMatch(/^403.*"missing"/);
  });

  const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  it.each([
    ['a wrong issuer', () => first.sign(claims({ iss: 'https://id.test/' })), /"iss"/],
    ['a wrong audience', () => first.sign(claims({ aud: 'other' })), /wrong "aud"/],
    ['an expiry that has just passed', () => first.sign(claims({ exp: inSeconds(-1) })), /expired/],
    ['no expiry', () => first.sign(claims({ exp: undefined })), /no "exp"/],
    ['a start in the future', () => first.sign(claims({ nbf: inSeconds(300) })), /"nbf"/],
    ['no user', () => first.sign(claims({ sub: undefined })), /"sub"/],
    ["a stranger's key", () => newKey('first').sign(claims()), /not signed/],
    ["another issuer's key", () => fixed.sign(claims()), /not signed/],
    ['no algorithm', () => `${encoded({ alg: 'none' })}.${encoded(claims())}.`, /asymmetric/],
    [
      'a shared secret',
      () => createSigner({ key: 'secret', algorithm: 'HS256' })(claims()),
      /asymmetric/,
    ],
  ])('is refused with %s', async (_, token, why) => {
    const answer = await answerTo(system.api.as(token()));
    expect([answer.slice(0, 3), answer]).toEqual(['401', expect.stringMatching(why)]);
  });

  it('is revoked with its user, in mid-stream, and a later one works', async () => {
    const sub = randomUUID();
    const user = as({ sub });
    const { run, call } = await heldRun({ ...system, api: user }, await user.session());
    const viewer = await watch(run.stream_url);
    await system.api.ok('DELETE', `/v1/users/${sub}/tokens`);
    await viewer.done;
    expect(await answerTo(user)).toMatch(/^401.*revoked/);
    await until(async () => (await answerTo(as({ sub }))) === '200 ');
    call.finish();
  });

  it('works after a rotation, and while the provider is down if its key is cached', async () => {
    const [second, third] = [newKey('second'), newKey('third')];
    provider.keys = [second.jwk];
    await until(async () => (await answerTo(as({}, second))) === '200 ');
    expect(await answerTo(as())).toMatch(/^401/);
    provider.isDown = true;
    await until(async () => (await answerTo(as({}, third))).startsWith('503'));
    expect(await answerTo(as({}, second))).toBe('200 ');
  });
});
