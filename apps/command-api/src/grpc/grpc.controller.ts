import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Metadata, ServerUnaryCall, ServerWritableStream } from '@grpc/grpc-js';
import { Controller, Inject, UseFilters } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { GrpcMethod } from '@nestjs/microservices';
import { OperationRunner } from '@runnel/api';
import { OPERATION_LIST, OPERATIONS, type OperationName } from '@runnel/contracts';
import { KeepErrorFilter } from '@runnel/event-log';
import { addressOf, LOGGER, toRefusal, type Logger } from '@runnel/host';
import { interruptionOf, StreamOpener } from '@runnel/streaming';
import { Observable } from 'rxjs';
import { resourceField } from '../documents/json-schemas';
import { GRPC_SERVICE, STREAM_RPC } from './descriptors';
import { GrpcCodec } from './grpc-codec';
import { grpcError } from './grpc-status';

type UnaryCall = ServerUnaryCall<Buffer, Buffer>;
type StreamCall = ServerWritableStream<Buffer, Buffer>;

/** Has one RPC for each operation, added below, and the stream of events. */
@Controller()
@UseFilters(KeepErrorFilter)
export class GrpcController {
  constructor(
    private readonly runner: OperationRunner,
    private readonly opener: StreamOpener,
    private readonly codec: GrpcCodec,
    private readonly http: HttpAdapterHost,

    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  async handle(name: OperationName, call: UnaryCall): Promise<Buffer> {
    try {
      const { output, caller } = await this.runner.run(name, {
        protocol: 'grpc',
        header: (header) => headerIn(call.metadata, header),
        input: (known) => this.codec.decode(known, name, call.request),
        ownUrl: () => this.httpUrl(call.getHost()),
        // grpc-js cancels a call at its deadline too.
        onGone: (listener) => {
          if (call.cancelled) listener();
          else call.once('cancelled', listener);
        },
      });
      const wrapper = resourceField(OPERATIONS[name].output);
      return await this.codec.encode(caller, name, wrapper ? { [wrapper]: output } : output);
    } catch (error) {
      throw grpcError(toRefusal(error, this.logger));
    }
  }

  /** Frames are written to the call itself, so that no token passes through RxJS. */
  @GrpcMethod(GRPC_SERVICE, STREAM_RPC)
  async streamEvents(
    _request: Buffer,
    _metadata: Metadata,
    call: StreamCall,
  ): Promise<Observable<never>> {
    const opening = this.opener.open({
      header: (header) => headerIn(call.metadata, header),
      input: (known) => this.codec.decode(known, STREAM_RPC, call.request),
    });
    const { stream, caller } = await opening.catch((error: unknown) => {
      throw grpcError(toRefusal(error, this.logger));
    });
    if (call.cancelled) stream.close('disconnected');
    call.once('cancelled', () => {
      stream.close('disconnected');
    });
    // While a large frame is being encoded the stream stands still, so that nothing overtakes it.
    let encoding: Promise<void> | undefined;
    call.on('drain', () => {
      if (!encoding) stream.resume();
    });

    return new Observable((subscriber) => {
      const writeLater = async (frame: Promise<Buffer>): Promise<void> => {
        try {
          const hasRoom = call.write(await frame);
          encoding = undefined;
          if (hasRoom) stream.resume();
        } catch (error) {
          subscriber.error(grpcError(toRefusal(error, this.logger)));
          stream.close('dropped');
        }
      };
      stream.start({
        translates: true,
        send: (event, _json, cursor) => {
          const frame = this.codec.encode(caller, STREAM_RPC, { cursor, event });
          if (!(frame instanceof Promise)) return call.write(frame);
          encoding = writeLater(frame);
          return false;
        },
        // HTTP/2 keep-alive pings do this job.
        heartbeat: () => undefined,
        end: (outcome) => {
          const failure = interruptionOf(outcome);
          if (failure) subscriber.error(grpcError(failure));
          else
            void Promise.resolve(encoding).then(() => {
              subscriber.complete();
            });
        },
      });
    });
  }

  /** The host that the caller used, with this process's HTTP port. */
  private httpUrl(authority: string): string {
    const { address, port } = (
      this.http.httpAdapter.getHttpServer() as Server
    ).address() as AddressInfo;
    const host = URL.parse(`http://${authority}`)?.hostname;
    return `http://${host ? `${host}:${port}` : addressOf(address, port)}`;
  }
}

for (const [name] of OPERATION_LIST) {
  const descriptor = {
    value(
      this: GrpcController,
      _request: Buffer,
      _metadata: Metadata,
      call: UnaryCall,
    ): Promise<Buffer> {
      return this.handle(name, call);
    },
  };
  Object.defineProperty(GrpcController.prototype, name, descriptor);
  GrpcMethod(GRPC_SERVICE, name)(GrpcController.prototype, name, descriptor);
}

function headerIn(metadata: Metadata, name: string): string | undefined {
  return metadata.get(name)[0]?.toString();
}
