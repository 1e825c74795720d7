import { LOG_STREAM } from '@runnel/contracts';
import { lastMessage, type Broker } from '@runnel/event-log';
import { PROJECTED, SCHEMAS, stateOf } from './administration';
import type { Database } from './database';
import type { Schema } from './tables';

export interface Backlog {
  consumer: string;
  /** For a projection it counts log positions, some of which are not for it. Unknown without its schema. */
  lag?: number;
  parked?: number;
  fault?: string | null;
}

/** Where the last event that a projection wants stands in the log. */
export async function endOf(broker: Broker, schema: Schema): Promise<number> {
  const lasts = await Promise.all(
    PROJECTED[schema].subjects.map((subject) => lastMessage(broker, subject)),
  );
  return Math.max(...lasts.map((message) => message?.position ?? 0));
}

/** How far each projection, and the executors together, are behind the log. */
export async function backlogs(database: Database, broker: Broker): Promise<Backlog[]> {
  const projections = SCHEMAS.map(async (consumer): Promise<Backlog> => {
    const [end, state] = await Promise.all([endOf(broker, consumer), stateOf(database, consumer)]);
    return {
      consumer,
      ...(state && {
        lag: Math.max(0, end - state.position),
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
