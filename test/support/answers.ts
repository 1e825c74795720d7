/** What every query answers, for comparing two instances or two times. Audit is cut at `auditLength`, as it grows by itself. */
export async function allAnswers(api, auditLength) {
  const sessions = await api.get('/v1/sessions?limit=1000');
  const accounts = new Set(['default', ...sessions.data.flatMap(({ user_id }) => user_id ?? [])]);
  const paths = [
    ...['runs', 'keys', 'agents', 'prompts', 'settings', 'memories', 'memories?query=tea'].map(
      (path) => `/v1/${path}`,
    ),
    '/v1/usage?group_by=day,model,user,agent',
    `/v1/audit?limit=${auditLength}`,
    ...sessions.data.flatMap(({ id }) =>
      ['', '/messages', '/events', '/runs'].map((path) => `/v1/sessions/${id}${path}`),
    ),
    ...[...accounts].flatMap((id) => [`/v1/accounts/${id}`, `/v1/accounts/${id}/ledger`]),
  ];
  const answers = { sessions };
  for (const path of paths) answers[path] = await api.get(path);
  return withoutSignedUrls(answers);
}

/** These are signed anew for each answer, and hold the instance's port. */
export function withoutSignedUrls(answers) {
  const isSigned = (key, value) =>
    key === 'stream_url' || (key === 'url' && String(value).includes('/v1/attachments'));
  return JSON.parse(
    JSON.stringify(answers, (key, value) => (isSigned(key, value) ? 'signed' : value)),
  );
}

/** Leaves something in every projection. The provider must have a price. */
export async function fillEverything(api) {
  await api.post('/v1/accounts/ann/credits', { amount_usd: '5', note: 'Welcome' });
  await api.ok('PUT', '/v1/agents/helper', { description: 'Helps' });
  await api.ok('PUT', '/v1/prompts/greeting', { template: 'Hello' });
  const session = await api.session({
    id: 'kept',
    user_id: 'ann',
    agent_id: 'helper',
    metadata: { plan: 'pro' },
  });
  await api.post('/v1/memories', { content: 'Ann likes tea', scope: { user_id: 'ann' } });
  await api.ok(
    'DELETE',
    `/v1/memories/${(await api.post('/v1/memories', { content: 'Cold tea' })).id}`,
  );
  await api.turn(session, 'One \0 \u{1F600}');
  await api.turn(session, 'x'.repeat(300_000));
  await api.once('Unprepaid');
  const erased = await api.session({ user_id: 'ann' });
  await api.turn(erased, 'To be erased');
  await api.ok('DELETE', erased.path);
  return (await api.get('/v1/audit/verify')).entries;
}

/** Today's answers without the settings that an earlier version did not have, since a further one is no break. */
export function asItWas(answers, earlier) {
  const known = earlier['/v1/settings'].layers.map(({ key }) => key);
  const settings = answers['/v1/settings'];
  return {
    ...answers,
    '/v1/settings': {
      ...settings,
      layers: settings.layers.filter(({ key }) => known.includes(key)),
    },
  };
}
