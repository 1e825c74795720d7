import { AckPolicy, DeliverPolicy, JetStreamApiCodes } from '@nats-io/jetstream';
import { Injectable } from '@nestjs/common';
import { CONSUMER_API_PREFIX, LOG_STREAM, ownedId } from '@runnel/contracts';
import { Broker, isApiError } from '@runnel/event-log';
import { pageOfList } from '@runnel/projections';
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
    const subjects = subjectsFor(caller.tenant.id, input.types ?? []);
    const password = newSecret();
    const data = { consumer_id: id, subjects, digest: digestOf(password) };
    const tenant = await this.tenants.change(
      call.caller.tenant.id,
      (current) => createConsumer(current, data),
      call.origin,
    );
    await this.broker.ask(() =>
      this.broker.manager.consumers.add(LOG_STREAM, {
        durable_name: id,
        filter_subjects: subjects,
        ack_policy: AckPolicy.Explicit,
        deliver_policy: input.from === 'now' ? DeliverPolicy.New : DeliverPolicy.All,
      }),
    );
    return {
      ...requireConsumer(tenant, id),
      stream: LOG_STREAM,
      durable: id,
      user: id,
      password,
      inbox_prefix: inboxPrefixOf(id),
      api_prefix: CONSUMER_API_PREFIX,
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
