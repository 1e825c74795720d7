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
  const fork = await runnel.api.post(`${source.path}/fork`);
  const pattern = await lastEvent(runnel, `runnel.log.default.session.${fork.id}.>`);
  const message = (at) => {
    const text = words(at % 2 ? 80 : 15);
    return {
      ...pattern.data.history[0][at % 2],
      id: `m${at}`,
      text,
      content: [{ type: 'text', text }],
    };
  };
  await withoutFlush(runnel, () =>
    appendMany(runnel, CHATS, (at) => [
      `runnel.log.default.session.c${at}.session.created`,
      {
        ...pattern,
        session_id: `c${at}`,
        data: {
          ...pattern.data,
          user_id: at % 100 === 0 ? 'heavy' : `u${at % 1000}`,
          history: [Array.from({ length: MESSAGES_A_CHAT }, (_, index) => message(index))],
        },
      },
    ]),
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
