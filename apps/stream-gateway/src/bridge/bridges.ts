import { Inject, Injectable } from '@nestjs/common';
import {
  Authenticator,
  ClientState,
  Refusals,
  refuseStreamToken,
  type Caller,
} from '@runnel/access';
import { httpIncoming, OperationRunner } from '@runnel/api';
import { EventLog } from '@runnel/event-log';
import { LOGGER, Settings, type Logger } from '@runnel/host';
import { Cancellation, SessionErasure, Sessions, Views } from '@runnel/sessions';
import { StreamOpener } from '@runnel/streaming';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Bridge, type BridgeServices, type Connection, type Protocol } from './bridge';

/** Signs a caller in, once for all the commands that its request becomes. */
@Injectable()
export class Bridges {
  private readonly services: BridgeServices;

  constructor(
    private readonly authenticator: Authenticator,
    private readonly refusals: Refusals,
    private readonly settings: Settings,
    opener: StreamOpener,
    sessions: Sessions,
    runner: OperationRunner,
    views: Views,
    cancellation: Cancellation,
    erasure: SessionErasure,
    log: EventLog,
    clientState: ClientState,
    @Inject(LOGGER) logger: Logger,
  ) {
    this.services = {
      opener,
      sessions,
      runner,
      views,
      cancellation,
      erasure,
      log,
      clientState,
      logger,
    };
  }

  of(protocol: Protocol, request: FastifyRequest, reply: FastifyReply): Promise<Bridge> {
    return this.open(
      protocol,
      httpIncoming(request, reply, () => ({})),
    );
  }

  async open(protocol: Protocol, connection: Connection): Promise<Bridge> {
    let caller: Caller | undefined;
    try {
      caller = await this.authenticator.authenticate(connection.header);
      refuseStreamToken(caller);
      return new Bridge(caller, this.settings.of(caller.tenant), connection, this.services);
    } catch (error) {
      await this.refusals.record(protocol, error, caller);
      throw error;
    }
  }
}
