import { logVerbosity, Server, ServerCredentials, setLogVerbosity } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import type { INestApplication } from '@nestjs/common';
import { ServerGrpc } from '@nestjs/microservices';
import { Refusals } from '@runnel/access';
import { Uploads } from '@runnel/api';
import { addressOf, Host, Lifecycle, listenFailure, Settings, type Listening } from '@runnel/host';
import { HealthImplementation } from 'grpc-health-check';
import { GRPC_PACKAGE, GRPC_SERVICE, type Descriptors } from './descriptors';
import { GrpcCodec } from './grpc-codec';
import { uploadInterceptor } from './grpc-uploads';

const HEALTH_CHECK_MS = 1000;

/** Nest's own transport, on a server that we have bound, since Nest does not tell which port it got. */
class BoundGrpcServer extends ServerGrpc {
  constructor(
    private readonly bound: Server,
    packageDefinition: PackageDefinition,
  ) {
    super({ package: GRPC_PACKAGE, packageDefinition });
  }

  override createClient(): Promise<Server> {
    return Promise.resolve(this.bound);
  }

  override close(): Promise<void> {
    const late = setTimeout(() => {
      this.bound.forceShutdown();
    }, 1000);
    return new Promise((resolve) => {
      this.bound.tryShutdown(() => {
        clearTimeout(late);
        resolve();
      });
    });
  }
}

export async function attachGrpc(
  app: INestApplication,
  { host, grpcPort }: Listening,
): Promise<{ grpc: string }> {
  setLogVerbosity(logVerbosity.NONE);
  const { descriptors } = app.get(GrpcCodec);
  const { limits, streams } = app.get(Settings).get();
  const server = new Server({
    'grpc.max_receive_message_length': limits.body_bytes,
    'grpc.keepalive_time_ms': streams.heartbeat_ms,
    'grpc.keepalive_timeout_ms': 60_000,
    interceptors: [uploadInterceptor(app.get(Uploads), app.get(Refusals), app.get(Host).logger)],
  });
  addHealth(server, app.get(Lifecycle));
  const files = {
    all: { fileDescriptorProtos: descriptors.files() },
  } as unknown as PackageDefinition;
  new ReflectionService(files).addToServer(server);
  await app
    .connectMicroservice({ strategy: new BoundGrpcServer(server, definitionOf(descriptors)) })
    .listen();

  const port = await new Promise<number>((resolve, reject) => {
    const target = `${host.includes(':') ? `[${host}]` : host}:${grpcPort}`;
    server.bindAsync(target, ServerCredentials.createInsecure(), (error, bound) => {
      if (error) reject(listenFailure(error, host, grpcPort, '--grpc-port'));
      else resolve(bound);
    });
  });
  return { grpc: addressOf(host, port) };
}

/** Messages stay bytes until the controller, which can refuse a bad one by name. */
function definitionOf({ service }: Descriptors): PackageDefinition {
  const asIs = (bytes: Buffer): Buffer => bytes;
  const methods = service.methods.map(({ name, methodKind }) => [
    name,
    {
      path: `/${service.typeName}/${name}`,
      requestStream: false,
      responseStream: methodKind === 'server_streaming',
      requestSerialize: asIs,
      requestDeserialize: asIs,
      responseSerialize: asIs,
      responseDeserialize: asIs,
    },
  ]);
  return { [service.typeName]: Object.fromEntries(methods) as PackageDefinition[string] };
}

function addHealth(server: Server, lifecycle: Lifecycle): void {
  const health = new HealthImplementation();
  let last: string | undefined;
  const update = (): void => {
    const status = lifecycle.isReady(lifecycle.faults()) ? 'SERVING' : 'NOT_SERVING';
    if (status !== last)
      for (const name of ['', `${GRPC_PACKAGE}.${GRPC_SERVICE}`]) health.setStatus(name, status);
    last = status;
  };
  update();
  const timer = setInterval(update, HEALTH_CHECK_MS).unref();
  lifecycle.draining.addEventListener('abort', () => {
    clearInterval(timer);
    update();
  });
  health.addToServer(server);
}
