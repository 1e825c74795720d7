import type { Metadata, ServerUnaryCall, ServerWritableStream } from '@grpc/grpc-js';
import { Controller, Inject, UseFilters } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { GrpcMethod } from '@nestjs/microservices';
import { OPERATION_LIST, OPERATIONS, RunnelError, type OperationName } from '@runnel/contracts';
import { KeepErrorFilter } from '@runnel/event-log';
import { OperationRunner, StreamOpener } from '@runnel/operations';
import { addressOf, LOGGER, toRefusal } from '@runnel/platform';
import type { Logger, Outcome } from '@runnel/platform';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Observable } from 'rxjs';
import { resourceField } from '../documents/json-schemas';

import { Descriptors, GRPC_SERVICE, STREAM_RPC } from './descriptors';
import { grpcError } from './grpc-status';
import { decodeRequest, encodeResponse } from './transcode';

type UnaryCall = ServerUnaryCall<Buffer, Buffer>;
type StreamCall = ServerWritableStream<Buffer, Buffer>;

const STREAM_FAILURES: Partial<Record<Outcome, RunnelError>> = {
  dropped: new RunnelError(
    'unavailable',
    'The reader fell too far behind. Resume with the last cursor.',
  ),
  shutdown: new RunnelError(
    'unavailable',
    'This replica is stopping. Resume with the last cursor.',
  ),
  revoked: new RunnelError(
    'unauthenticated',
    'The key has been revoked, or the token has expired.',
  ),
};

/** Has one RPC for each operation, added below, and the stream of events. */
@Controller()
@UseFilters(KeepErrorFilter)
export class GrpcController {
  readonly descriptors = new Descriptors();

  constructor(
    private readonly runner: OperationRunner,
    private readonly opener: StreamOpener,
    private readonly http: HttpAdapterHost,

    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  async handle(name: OperationName, call: UnaryCall): Promise<Buffer> {
    const method = this.descriptors.method(name);
    try {
      const { output } = await this.runner.run(name, {
        protocol: 'grpc',
        header: (header) => headerIn(call.metadata, header),
        input: () => decodeRequest(method.input, call.request),
        ownUrl: () => this.httpUrl(call.getHost()),
        // grpc-js cancels a call at its deadline too.
        onGone: (listener) => {
          if (call.cancelled) listener();
          else call.once('cancelled', listener);
        },
      });
      return encodeResponse(method.output, output, resourceField(OPERATIONS[name].output));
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
    const { input, output } = this.descriptors.method(STREAM_RPC);
    const opening = this.opener.open({
      header: (header) => headerIn(call.metadata, header),
      input: () => decodeRequest(input, call.request),
    });
    const { stream } = await opening.catch((error: unknown) => {
      throw grpcError(toRefusal(error, this.logger));
    });
    if (call.cancelled) stream.close('disconnected');
    call.once('cancelled', () => {
      stream.close('disconnected');
    });
    call.on('drain', () => {
      stream.resume();
    });
    return new Observable((subscriber) => {
      stream.start({
        send: (event, _json, cursor) => call.write(encodeResponse(output, { cursor, event })),
        // HTTP/2 keep-alive pings do this job.
        heartbeat: () => undefined,
        end: (outcome) => {
          const failure = STREAM_FAILURES[outcome];
          if (failure) subscriber.error(grpcError(failure));
          else subscriber.complete();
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
