import { withoutSignedUrls } from './answers';
import { repeat } from '../bench/measure';
import { until } from './until';
import { query } from './postgres';

export const ERASED_MARK = 'Erased for good';
/** More than a page of sessions for one user. */
const HEAVY_USERS_SESSIONS = 1100;

/**
 * Fills an instance past every page, batch and window: thousands of sessions of several tenants and
 * users, large values, runs that wait, and erasures. The provider must have a price.
 */
export async function liveIn({ api: operator, provider, runnel }) {
  const tenants = { default: operator };
  for (const tenant of ['acme', 'globex'])
    tenants[tenant] = operator.as(
      (await operator.post('/v1/keys', { tenant, scopes: ['admin'] })).key,
    );
  const { acme, globex } = tenants;

  await operator.post('/v1/accounts/heavy/credits', { amount_usd: '1000' });
  const heavy = await operator.asUser('heavy', { strict: true });
  await repeat(HEAVY_USERS_SESSIONS, 16, (at) => heavy.once(`Question ${at}`));
  await repeat(900, 16, (at) =>
    [acme, globex][at % 2].once(`Question ${at}`, {
      session: { user_id: `user${at % 7}`, tags: [`tag${at % 3}`] },
    }),
  );
  await repeat(1100, 16, (at) =>
    acme.post('/v1/memories', { content: `Tea fact ${at}`, scope: { user_id: `user${at % 7}` } }),
  );

  const long = await acme.session({ id: 'long', user_id: 'user1' });
  for (let at = 0; at < 260; at++)
    await acme.turn(long, `Turn ${at}`, { continuation: { limit: 1 } });

  const photo = {
    type: 'image',
    media_type: 'image/png',
    data: Buffer.alloc(1_000_000, 'photo').toString('base64'),
  };
  await repeat(12, 2, async (at) => {
    const session = await globex.session({
      id: `large${at}`,
      metadata: { notes: `${at}`.repeat(900_000) },
    });
    await globex.turn(session, [
      { role: 'user', content: [{ type: 'text', text: 'é'.repeat(300_000) }, photo] },
    ]);
  });

  const waiting = [];
  for (let at = 0; at < 40; at++) {
    provider.script((call) => call.tool('refund', { at }, `call${at}`).finish());
    const policies = at % 2 ? [{ deny_tools: ['refund'], on_violation: 'request_approval' }] : [];
    waiting.push(await acme.once('Refund me', { tools: [{ name: 'refund' }], policies }));
  }
  const parked = await acme.start(await acme.session(), 'Later', { start: false });

  const leaver = await globex.asUser('leaver');
  await repeat(120, 8, (at) => leaver.once(`${ERASED_MARK} ${at % 10 ? '' : 'x'.repeat(300_000)}`));
  await repeat(120, 8, (at) => leaver.post('/v1/memories', { content: `${ERASED_MARK} ${at}` }));
  await globex.ok('DELETE', '/v1/users/leaver');
  await purged(runnel);
  return {
    keys: Object.fromEntries(Object.entries(tenants).map(([tenant, { key }]) => [tenant, key])),
    waiting,
    parked,
    revokedToken: leaver.key,
  };
}

/** Every list of every tenant, page after page, and all that some sessions hold. Audit is cut at `auditLengths`, as it grows by itself. */
export async function everyAnswer(operator, keys, auditLengths) {
  const answers = {};
  for (const [tenant, key] of Object.entries(keys)) {
    const api = operator.as(key);
    const sessions = await api.all('/v1/sessions?limit=1000');
    const sample = sessions.filter(({ id }, at) => at % 100 === 0 || !id.startsWith('ses_'));
    const paths = [
      ...[
        'runs?limit=1000',
        'memories?limit=1000',
        'memories?query=tea&user_id=user3',
        'usage?group_by=user,model',
      ].map((path) => `/v1/${path}`),
      ...[...new Set(sessions.map(({ user_id }) => user_id ?? tenant))].map(
        (id) => `/v1/accounts/${id}/ledger?limit=1000`,
      ),
      ...sample.flatMap(({ id }) =>
        ['messages', 'events'].map((list) => `/v1/sessions/${id}/${list}`),
      ),
    ];
    answers[tenant] = {
      sessions,
      audit: (await api.all('/v1/audit')).slice(0, auditLengths?.[tenant]),
    };
    for (const path of paths) answers[tenant][path] = await api.all(path);
  }
  return withoutSignedUrls(answers);
}

/** Resolves once no erasure waits for its purge. */
export function purged({ info }) {
  const pending =
    'select position from projector.purges union all select position from memory.purges';
  return until(
    async () => (await query(info.database_url, pending)).length === 0,
    'the purges',
    120_000,
  );
}
