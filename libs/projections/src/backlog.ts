import { LOG_STREAM } from '@runnel/contracts';
import { endOfLog, holdsNone, type Broker } from '@runnel/event-log';
import { stateOf } from './checkpoints';
import type { Database } from './database';
import type { Schema } from './schema';

export interface Backlog {
  consumer: string;
  /**
   * A projection's lag counts log positions, some of them of no use to it. The lag is unknown
   * without the schema.
   */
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
  return (await holdsNone(broker, schema.subjects, span)) ? 0 : span.through - span.after;
}

/** How far each projection, and the executors together, are behind the log. */
export async function backlogs(
  database: Database,
  broker: Broker,
  schemas: readonly Schema[],
): Promise<Backlog[]> {
  const projections = schemas.map(async (schema): Promise<Backlog> => {
    const [through, state] = await Promise.all([endOfLog(broker), stateOf(database, schema)]);
    return {
      consumer: schema.name,
      ...(state && {
        lag: await lagOf(broker, schema, { after: state.position, through }),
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
