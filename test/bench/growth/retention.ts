import { query } from '../../support/postgres';
import { until } from '../../support/until';
import { idle, pssMb, repeat } from '../measure';
import { SHORT } from '../race';
import { figure } from '../report';
import { logState } from './million';

const ROUNDS = 3;
const SESSIONS = 5000;

/** Every turn makes a session, as in `big-log`, but each is erased a few seconds later. */
export async function* retention({ runnel, turn, pids }) {
  const isEmpty = async (table) =>
    (await query(runnel.info.database_url, `select from projector.${table} limit 1`)).length === 0;
  for (let round = 1; round <= ROUNDS; round++) {
    const startedAt = performance.now();
    await repeat(SESSIONS, 16, () => turn(SHORT));
    const madeAt = performance.now();
    await until(
      async () => (await idle(pids, 1000), (await isEmpty('sessions')) && isEmpty('purges')),
      'the erasures',
      3_600_000,
    );
    const [made, erased] = [madeAt - startedAt, performance.now() - madeAt].map((ms) =>
      figure(ms / 1000),
    );
    const { num_subjects } = await logState(runnel);
    yield `after ${round * SESSIONS} sessions, NATS takes ${figure(pssMb([runnel.pids.nats]))} MB for ${num_subjects} subjects. These took ${made} s to make, and the last was erased ${erased} s later`;
  }
}
