import { AckPolicy, JetStreamApiCodes, RetentionPolicy, StorageType } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { queueStream, type Ref } from '@runnel/contracts';
import type { Broker } from '../broker/broker';
import { deliveredOf, fromLeader, headerTextOf, type RawMessage } from '../broker/leader-reads';
import { isApiError } from '../broker/streams';

const EVENTS = 'runnel.log.>';
/** No consumer's filter matches it, so the message stays. */
const CHECKPOINT = 'runnel.checkpoint';

/** Which of the log's events a queue is given, and up to which position it has them. */
export interface Checkpoint {
  tenant: string;
  id: string;
  subjects: string[];
  after: number;
}

/** Where to publish, so that the queue stores a message under `subject`. */
export function queueInbox({ tenant, id }: Ref, subject: string): string {
  return `runnel.queue.${tenant}.${id}.${subject.slice('runnel.'.length)}`;
}

export function checkpointMessage(checkpoint: Checkpoint): {
  subject: string;
  headers: Record<string, string>;
  text: string;
} {
  return {
    subject: queueInbox(checkpoint, CHECKPOINT),
    headers: { 'Nats-Rollup': 'sub' },
    text: JSON.stringify(checkpoint),
  };
}

/** The names of the queues' streams, of one tenant or of all. */
export function listQueues(broker: Broker, tenant = '*'): Promise<string[]> {
  return broker.ask(() =>
    Array.fromAsync(broker.manager.streams.names(`runnel.queue.${tenant}.>`)),
  );
}

/** Makes a small stream for one outside consumer, so that its filters and its backlog cost the log nothing. */
export async function createQueue(
  broker: Broker,
  checkpoint: Checkpoint,
  replicas: number,
): Promise<void> {
  const inbox = queueInbox(checkpoint, 'runnel.>');
  await broker.ask(() =>
    broker.manager.streams.add({
      name: queueStream(checkpoint.id),
      subjects: [inbox],
      subject_transform: { src: inbox, dest: 'runnel.>' },
      retention: RetentionPolicy.Workqueue,
      storage: StorageType.File,
      num_replicas: replicas,
      allow_rollup_hdrs: true,
    }),
  );
  await addQueueDurable(broker, checkpoint.id);
  await saveCheckpoint(broker, checkpoint);
}

export async function addQueueDurable(broker: Broker, id: string): Promise<void> {
  const config = { durable_name: id, filter_subject: EVENTS, ack_policy: AckPolicy.Explicit };
  await broker.ask(() => broker.manager.consumers.add(queueStream(id), config));
}

export async function deleteQueue(broker: Broker, id: string): Promise<void> {
  await broker.ask(() =>
    broker.manager.streams.delete(queueStream(id)).catch((error: unknown) => {
      if (!isApiError(error, JetStreamApiCodes.StreamNotFound)) throw error;
    }),
  );
}

export async function saveCheckpoint(broker: Broker, checkpoint: Checkpoint): Promise<void> {
  const message = checkpointMessage(checkpoint);
  const sent = headers();
  for (const [name, value] of Object.entries(message.headers)) sent.set(name, value);
  await broker.ask(() =>
    broker.requests.append(queueStream(checkpoint.id), message.subject, message.text, sent),
  );
}

export async function loadCheckpoint(
  broker: Broker,
  stream: string,
): Promise<Checkpoint | undefined> {
  const message = await fromLeader(broker, { last_by_subj: CHECKPOINT }, stream);
  return message && (JSON.parse(deliveredOf(message).json) as Checkpoint);
}

/** Where a queued event stands in the log. */
function positionOf(message: RawMessage): number {
  return Number(/\r\nRunnel-Position: (\d+)/.exec(headerTextOf(message))?.[1] ?? 0);
}

/** The checkpoint from which an empty queue would get all that this one has not had acknowledged. */
export async function unacknowledgedFrom(
  broker: Broker,
  stream: string,
): Promise<Checkpoint | undefined> {
  const checkpoint = await loadCheckpoint(broker, stream);
  const oldest = await fromLeader(broker, { seq: 1, next_by_subj: EVENTS }, stream);
  return checkpoint && oldest
    ? { ...checkpoint, after: Math.min(checkpoint.after, positionOf(oldest) - 1) }
    : checkpoint;
}

/** Takes the copies of an erased resource's events out of its tenant's queues. Its tombstone stays. */
export async function purgeQueues(
  broker: Broker,
  tenant: string,
  filter: string,
  tombstone: number,
): Promise<void> {
  for (const stream of await listQueues(broker, tenant)) {
    for (;;) {
      const oldest = await fromLeader(broker, { seq: 1, next_by_subj: filter }, stream);
      if (!oldest || positionOf(oldest) >= tombstone) break;
      await broker.ask(() => broker.manager.streams.deleteMessage(stream, oldest.seq, false));
    }
  }
}
