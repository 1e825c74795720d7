import { Runnel } from '../support/runnel';
import { readConversations, recallAt, tunedBm25 } from './locomo';
import { repeat } from './measure';

async function ask(api, { turns, questions }, user_id) {
  for (const { id, thread, content, date } of turns)
    await api.post('/v1/memories', {
      id: `${user_id}/${id}`,
      content,
      attributes: { date },
      scope: { user_id, thread_id: thread },
    });
  return repeat(questions.length, 1, async (at) => {
    const { question: query, evidence } = questions[at];
    const { data } = await api.get(
      `/v1/memories?${new URLSearchParams({ user_id, query, limit: 10 })}`,
    );
    return { evidence, found: data.map(({ id }) => id.slice(user_id.length + 1)) };
  });
}

/** Stores and searches a file in LoCoMo's format over HTTP. The first half is what the ranking was tuned on. */
export async function* recall(file) {
  const conversations = readConversations(file);
  const runnel = await Runnel.up({
    config: { log: { flush: false }, limits: { commands_per_second: 100_000 } },
  });
  try {
    const results = await repeat(conversations.length, 2, async (at) => [
      at,
      await ask(runnel.api, conversations[at], `u${at}`),
    ]);
    const half = Math.floor(conversations.length / 2);
    for (const [from, to] of [
      [0, half],
      [half, conversations.length],
      [0, conversations.length],
    ]) {
      const own = results.flatMap(([at, found]) => (at >= from && at < to ? found : []));
      if (own.length === 0) continue;
      const { k1, b, results: plain } = tunedBm25(conversations.slice(from, to));
      const figures = (found) =>
        [5, 10].map((count) => recallAt(count, found).toFixed(1)).join(' and ');
      yield `conversations ${from + 1} to ${to}, ${own.length} questions: recall at 5 and 10 is ${figures(own)}, against ${figures(plain)} for BM25 with k1 ${k1} and b ${b}`;
    }
  } finally {
    await runnel.remove();
  }
}
