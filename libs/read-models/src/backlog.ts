import { LOG_STREAM } from '@runnel/contracts';
import { endOfLog, holdsNone, type Broker } from '@runnel/event-log';
import { PROJECTED, stateOf } from './administration';
import type { Database } from './database';
import { SCHEMAS, type Schema } from './tables';

export interface Backlog {
  consumer: string;
  /** For a projection it counts log positions, some of which are not for it. Unknown without its schema. */
  lag?: number;
  parked?: number;
  fault?: string | null;
}

/** How many log positions a projection has yet to read, if any of them may be for it. */
async function lagOf(
  broker: Broker,
  schema: Schema,
  span: { after: number; through: number },
): Promise<number> {
  return (await holdsNone(broker, PROJECTED[schema].subjects, span))
    ? 0
    : span.through - span.after;
}

/** How far each projection, and the executors together, are behind the log. */
export async function backlogs(database: Database, broker: Broker): Promise<Backlog[]> {
  const projections = SCHEMAS.map(async (consumer): Promise<Backlog> => {
    const [through, state] = await Promise.all([endOfLog(broker), stateOf(database, consumer)]);
    return {
      consumer,
      ...(state && {
        lag: await lagOf(broker, consumer, { after: state.position, through }),
        parked: state.parked,
        fault: state.fault,
      }),
    };
  });
  const executors = broker
    .ask(() => broker.manager.consumers.info(LOG_STREAM, 'run-executor'))
    .then(
      ({ num_pending }) => num_pending,
      () => undefined,
    )
    .then((lag) => ({ consumer: 'run-executor', lag }));
  return Promise.all([...projections, executors]);
}
