import { Catch, type RpcExceptionFilter } from '@nestjs/common';
import { Server, type CustomTransportStrategy, type MessageHandler } from '@nestjs/microservices';
import { isObservable, lastValueFrom, throwError, type Observable } from 'rxjs';
import type { Broker } from '../broker/broker';
import type { Logger } from '../logger';
import { SharedReplay } from './shared-replay';
import { DurablePump, type DurableOptions } from './durable-pump';
import { OrderedPump } from './ordered-pump';
import { JETSTREAM_TRANSPORT, type DurablePattern, type OrderedPattern } from './patterns';

/** Hands a handler's own error to the transport. Nest would replace it with a bare message. */
@Catch()
export class KeepErrorFilter implements RpcExceptionFilter {
  catch(error: unknown): Observable<never> {
    return throwError(() => error);
  }
}

/** Nest's transport for handlers marked `@DurableConsumer` or `@OrderedConsumer`. */
export class JetStreamServer extends Server implements CustomTransportStrategy {
  override transportId = JETSTREAM_TRANSPORT;
  private pumps: (DurablePump | OrderedPump)[] = [];

  constructor(
    private readonly broker: Broker,
    private readonly durable: DurableOptions,
    private readonly log: Logger,
  ) {
    super();
  }

  async listen(callback: (error?: unknown) => void): Promise<void> {
    const sharedReplay = new SharedReplay(this.broker);
    this.pumps = [...this.getHandlers().values()].map((handler) => {
      const pattern = handler.extras as DurablePattern | OrderedPattern;
      return 'durable' in pattern
        ? new DurablePump(this.broker, pattern, this.durable, (m) => call(handler, m), this.log)
        : new OrderedPump(
            this.broker,
            sharedReplay,
            pattern,
            (batch) => call(handler, batch),
            this.log,
          );
    });
    await Promise.all(this.pumps.map((pump) => pump.start())).then(() => {
      callback();
    }, callback);
  }

  async close(): Promise<void> {
    await Promise.all(this.pumps.splice(0).map((pump) => pump.stop()));
  }

  on(): never {
    throw new Error('The JetStream transport emits no events; use Broker.onReconnect.');
  }

  unwrap(): never {
    throw new Error('The JetStream transport has no connection of its own; inject Broker.');
  }
}

async function call<Result>(handler: MessageHandler, payload: unknown): Promise<Result> {
  const result: unknown = await handler(payload);
  return (isObservable(result) ? await lastValueFrom(result) : result) as Result;
}
