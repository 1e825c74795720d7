import { withNats } from '../../support/nats';
import { idle, repeat } from '../measure';
import { SHORT, warmUp } from '../race';
import { figure } from '../report';
import { appendMany, lastEvent, withoutFlush } from './clones';
import { memoryOver } from './memory';
import { turnMs } from './turns';

export async function* bigLog(contender) {
  const { runnel, turn } = contender;
  const old = await repeat(100, 8, () => runnel.api.session());
  for (let round = 0; round < 3; round++) await turnMs(contender, old);

  const sizes = await memoryOver(contender, () => turn(SHORT));
  yield `after each 10,000 of 50,000 turns in a new session each, ${sizes}`;

  await idle(contender.pids);
  const { events, seconds } = JSON.parse((await runnel.cli(['rebuild', '--json'])).stdout);
  yield `a rebuild takes ${figure(events / seconds)} events a second, over ${events}`;

  await runnel.api.patch((await runnel.api.session()).path, { tags: ['pattern'] });
  const [created, updated] = await Promise.all(
    ['created', 'updated'].map((type) =>
      lastEvent(runnel, `runnel.log.default.session.*.session.${type}`),
    ),
  );
  await withoutFlush(runnel, () =>
    appendMany(runnel, 1_000_000 - events, (at) => {
      const [session_id, sequence] = [`filler${Math.floor(at / 20)}`, (at % 20) + 1];
      const pattern = sequence === 1 ? created : updated;
      return [
        `runnel.log.default.session.${session_id}.${pattern.type}`,
        { ...pattern, session_id, sequence },
      ];
    }),
  );
  await warmUp(contender);
  const fresh = await repeat(100, 1, () => runnel.api.session());
  await idle(contender.pids);
  const [freshMs, coldMs] = [await turnMs(contender, fresh), await turnMs(contender, old)];
  const { state } = await withNats(runnel.info.nats_url, (manager) =>
    manager.streams.info('RUNNEL_LOG'),
  );
  yield `in a log of ${state.messages} events, the first turn of a cold session takes ${figure(coldMs)} ms, and a fresh one's ${figure(freshMs)} ms: ${figure(coldMs / freshMs)} times`;
}
