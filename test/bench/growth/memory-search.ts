import { idle, median, quantile, repeat } from '../measure';
import { figure } from '../report';
import { appendMany, lastEvent, withoutFlush } from './clones';
import { words } from './words';

export async function* memorySearch(contender) {
  const { runnel } = contender;
  await runnel.api.post('/v1/memories', { content: 'The pattern' });
  const pattern = await lastEvent(runnel, 'runnel.log.default.memory.>');
  await withoutFlush(runnel, () =>
    appendMany(runnel, 100_000, (at) => [
      `runnel.log.default.memory.m${at}.memory.created`,
      {
        ...pattern,
        data: {
          ...pattern.data,
          id: `m${at}`,
          content: words(12),
          scope: {
            user_id: at % 10 === 0 ? 'heavy' : `u${at % 1000}`,
            thread_id: `t${Math.floor(at / 200)}`,
          },
        },
      },
    ]),
  );

  await idle(contender.pids);

  const search = async () => {
    const startedAt = performance.now();
    const { data } = await runnel.api.get(
      `/v1/memories?${new URLSearchParams({ user_id: 'heavy', limit: 10, query: `what did I say about ${words(5)}?` })}`,
    );
    if (data.length === 0 || data.some(({ scope }) => scope.user_id !== 'heavy'))
      throw new Error('A wrong search result');
    return performance.now() - startedAt;
  };
  const first = await search();
  await repeat(100, 1, search);
  const times = await repeat(500, 1, search);
  yield `among 100,000 memories, 10,000 of them the user's, a search takes ${figure(median(times))} ms, and ${figure(quantile(times, 0.95))} ms at p95; the first takes ${figure(first)} ms`;
}
