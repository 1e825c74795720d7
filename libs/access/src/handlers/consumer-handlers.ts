import { AckPolicy, DeliverPolicy, JetStreamApiCodes } from '@nats-io/jetstream';
import { Injectable } from '@nestjs/common';
import {
  CONSUMER_API_PREFIX,
  EVENT_CATALOGUE,
  LOG_STREAM,
  ownedId,
  queueStream,
  RunnelError,
  subjectMatcher,
  type Failure,
} from '@runnel/contracts';
import { Broker, createQueue, deleteQueue, endOfLog, isApiError } from '@runnel/event-log';
import { pageOfList } from '@runnel/projections';
import { closest } from 'fastest-levenshtein';
import { digestOf, randomUnique } from '../callers/api-keys';
import type { Call, Reply } from '../callers/call';
import { requireConsumer } from '../domain/tenant';
import { createConsumer, deleteConsumer } from '../domain/tenant-deciders';
import { newSecret } from '../secrets/keyring';
import { Tenants } from '../tenants';
import { inboxPrefixOf } from './consumer-permissions';

/** Runnel makes each outside consumer's durable, since one who could make it could filter on anything. */
@Injectable()
export class ConsumerHandlers {
  constructor(
    private readonly tenants: Tenants,
    private readonly broker: Broker,
  ) {}

  async CreateConsumer(call: Call<'CreateConsumer'>): Reply<'CreateConsumer'> {
    const { caller, input } = call;
    const id = ownedId('con', randomUnique(), caller.tenant.id);
    const warnings = checkTypes(input.types ?? []);
    const subjects = subjectsFor(caller.tenant.id, input.types ?? []);
    const password = newSecret();
    const data = { consumer_id: id, subjects, digest: digestOf(password) };
    const tenant = await this.tenants.change(
      call.caller.tenant.id,
      (current) => createConsumer(current, data),
      call.origin,
    );
    const { replicas, queue_consumers } = call.config.log;
    const hasQueue = queue_consumers || input.queue === true;
    if (hasQueue) {
      const after = input.from === 'now' ? await endOfLog(this.broker) : 0;
      await createQueue(this.broker, { tenant: tenant.id, id, subjects, after }, replicas);
    } else {
      await this.broker.ask(() =>
        this.broker.manager.consumers.add(LOG_STREAM, {
          durable_name: id,
          filter_subjects: subjects,
          ack_policy: AckPolicy.Explicit,
          deliver_policy: input.from === 'now' ? DeliverPolicy.New : DeliverPolicy.All,
        }),
      );
    }
    return {
      ...requireConsumer(tenant, id),
      stream: hasQueue ? queueStream(id) : LOG_STREAM,
      durable: id,
      user: id,
      password,
      inbox_prefix: inboxPrefixOf(id),
      api_prefix: CONSUMER_API_PREFIX,
      warnings,
    };
  }

  ListConsumers({ caller: { tenant }, input }: Call<'ListConsumers'>): Reply<'ListConsumers'> {
    const consumers = [...tenant.consumers.keys()].map((id) => requireConsumer(tenant, id));
    return Promise.resolve(pageOfList(consumers, input));
  }

  async DeleteConsumer(call: Call<'DeleteConsumer'>): Reply<'DeleteConsumer'> {
    const consumer = requireConsumer(call.caller.tenant, call.input.consumer_id);
    // The durable goes first: if the rest fails, a retry still finds the record.
    await this.broker.ask(() =>
      this.broker.manager.consumers.delete(LOG_STREAM, consumer.id).catch((error: unknown) => {
        if (!isApiError(error, JetStreamApiCodes.ConsumerNotFound)) throw error;
      }),
    );
    await deleteQueue(this.broker, consumer.id);
    await this.tenants.change(
      call.caller.tenant.id,
      (tenant) => deleteConsumer(tenant, consumer.id),
      call.origin,
    );
    return consumer;
  }
}

/** The server refuses filters that overlap, so a type within a listed group is left out. */
function subjectsFor(tenant: string, types: string[]): string[] {
  if (types.length === 0) return [`runnel.log.${tenant}.>`];
  const distinct = [...new Set(types)].filter(
    (type) => type.endsWith('*') || !types.includes(type.replace(/\..*/, '.*')),
  );
  return distinct.map((type) => `runnel.log.${tenant}.*.*.${type}`);
}

const STORED_TYPES = Object.values(EVENT_CATALOGUE).flatMap((events) => Object.keys(events));

/** A type that a later release stores is only a warning, if the consumer gets anything at all. */
function checkTypes(types: string[]): Failure[] {
  const unknown = [...new Set(types)].filter((type) => {
    const matcher = subjectMatcher([type]);
    return !STORED_TYPES.some((stored) => matcher.test(stored));
  });
  const warnings = unknown.map((type) => ({
    code: 'unknown_event_type',
    message:
      type === 'message.delta'
        ? 'message.delta is not stored in the log; listen on runnel.feed.live instead.'
        : `No stored event has the type ${type}; did you mean ${closest(type.slice(0, 64), STORED_TYPES)}?`,
  }));
  if (types.length === 0 || unknown.length < new Set(types).size) return warnings;
  throw new RunnelError('invalid_request', `types would match nothing. ${warnings[0]?.message}`);
}
