import { pssMb, repeat } from '../measure';
import { SHORT } from '../race';
import { figure } from '../report';

/** Makes 50,000 turns, and says what each part of Runnel takes after each 10,000. */
export async function memoryOver({ runnel, pids }, turn) {
  const sizes = [];
  for (let round = 0; round < 5; round++) {
    await repeat(10_000, 32, turn);
    const servers = [runnel.pids.nats, runnel.pids.postgres].map((pid) => pssMb([pid]));
    sizes.push([pssMb(pids) - servers[0] - servers[1], ...servers]);
  }
  const series = (at) => sizes.map((size) => figure(size[at])).join(', ');
  return `the services take ${series(0)} MB, NATS ${series(1)} MB and Postgres ${series(2)} MB`;
}

/**
 * The sessions soon outgrow the cache, so most turns read theirs back. The first set alone cannot
 * tell a leak from the cost of reading longer sessions.
 */
export async function* manyTurns(contender) {
  for (let set = 0; set < 3; set++) {
    const sessions = await repeat(1000, 8, () => contender.runnel.api.session());
    const turn = (at) =>
      contender.turn(SHORT, sessions[at % 1000].path, { continuation: { max_messages: 10 } });
    yield `after each 10,000 of 50,000 turns in 1,000 sessions, ${await memoryOver(contender, turn)}`;
  }
}
