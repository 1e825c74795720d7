import { withNats } from '../../support/nats';
import { questionFor, tokensOf } from '../answers';
import { open, readAnswer } from '../http';
import { idle, pssMb, repeat } from '../measure';
import { figure } from '../report';

export async function* viewers({ runnel, start, pids }) {
  const { api, info } = runnel;
  const gateway = [runnel.pids['stream-gateway']];
  const consumers = () =>
    withNats(info.nats_url, async (manager) => (await manager.getAccountInfo()).consumers);

  async function costOf(count, openOne) {
    await idle(pids);
    const before = [pssMb(gateway), await consumers()];
    const responses = await repeat(count, 50, openOne);
    if (responses.some(({ statusCode }) => statusCode !== 200))
      throw new Error('A stream was refused');
    const line = `${figure(((pssMb(gateway) - before[0]) * 1024) / count)} KB each, and ${(await consumers()) - before[1]} more consumers`;
    return { responses, line };
  }

  const question = questionFor({ tokens: 100, gapMs: 100 }, 1);
  const { stream_url } = await start(question);
  const crowd = await costOf(1000, () => open(stream_url));
  const answers = await Promise.all(crowd.responses.map(readAnswer));
  if (answers.some(({ text }) => text !== tokensOf(question).join('')))
    throw new Error('A viewer got wrong text');
  yield `1,000 viewers of one run take ${crowd.line}`;

  // Two keys, since each may give only so many commands a second.
  const apis = [api, api.as((await api.post('/v1/keys', { scopes: ['write'] })).key)];
  const sessions = await repeat(10_000, 8, (at) => apis[at % 2].session());
  const quiet = await costOf(10_000, (at) =>
    open(`${info.gateway_url}${sessions[at].path}/stream`, { key: info.api_key }),
  );
  yield `10,000 idle streams of as many sessions take ${quiet.line}`;
  for (const response of quiet.responses) response.destroy();
}
