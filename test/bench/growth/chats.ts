import { ownedId } from '@runnel/contracts';
import { query } from '../../support/postgres';
import { idle, median, quantile, repeat } from '../measure';
import { figure } from '../report';
import { appendMany, lastEvent, withoutFlush } from './clones';
import { word, words } from './words';

const CHATS = 50_000;
const MESSAGES_A_CHAT = 20;

export async function* chats(contender) {
  const { runnel } = contender;
  const source = await runnel.api.session();
  await runnel.api.turn(source, 'Hello');
  const [created, requested] = await Promise.all(
    ['session.created', 'run.requested'].map((type) =>
      lastEvent(runnel, `runnel.log.default.session.${source.id}.${type}`),
    ),
  );
  const message = (_, at) => ({
    role: at % 2 ? 'assistant' : 'user',
    content: [{ type: 'text', text: words(at % 2 ? 80 : 15) }],
  });
  const eventsOf = (at, session_id) => [
    {
      ...created,
      session_id,
      data: { ...created.data, user_id: at % 100 === 0 ? 'heavy' : `u${at % 1000}` },
    },
    {
      ...requested,
      session_id,
      run_id: ownedId('run', 'x'.repeat(16), session_id),
      data: {
        ...requested.data,
        start: false,
        input: Array.from({ length: MESSAGES_A_CHAT }, message),
      },
    },
  ];
  let waiting = [];
  await withoutFlush(runnel, () =>
    appendMany(runnel, 2 * CHATS, (at) => {
      if (at % 2 === 0) waiting = eventsOf(at / 2, `c${at / 2}`);
      const event = waiting.shift();
      return [`runnel.log.default.session.${event.session_id}.${event.type}`, event];
    }),
  );

  // Each chat came in one event, but in use its messages lie far apart on the disk.
  await query(
    runnel.info.database_url,
    'create index scatter on projector.passages (place); cluster projector.passages using scatter; drop index projector.scatter; analyze',
  );
  await idle(contender.pids, 120_000);
  const timed = (parameters) => async (at) => {
    const startedAt = performance.now();
    await runnel.api.get(
      `/v1/sessions?${new URLSearchParams({ order: 'last_activity', limit: 30, ...parameters(at) })}`,
    );
    return performance.now() - startedAt;
  };
  const usual = (at) => `u${(at % 99) + 1 + 100 * (at % 7)}`;
  // Every third search finds nothing, which costs the most.
  const sought = (at) => [word(), words(2), 'nowhere'][at % 3];
  for (const [what, parameters] of [
    ['the list of a user with 1,000 messages', (at) => ({ user_id: usual(at) })],
    ['a search by such a user', (at) => ({ user_id: usual(at), query: sought(at) })],
    ['the list of a user with 10,000', () => ({ user_id: 'heavy' })],
    ['a search by that user', (at) => ({ user_id: 'heavy', query: sought(at) })],
    ["a key's search of all users", (at) => ({ query: sought(at) })],
  ]) {
    const times = await repeat(300, 1, timed(parameters));
    yield `among a million messages, ${what} takes ${figure(median(times))} ms, and ${figure(quantile(times, 0.95))} ms at p95`;
  }
}
