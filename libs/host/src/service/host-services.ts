import type { AddressInfo } from 'node:net';
import {
  Module,
  type INestApplicationContext,
  type NestApplicationOptions,
  type Type,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { JetStreamServer } from '@runnel/event-log';
import 'reflect-metadata';
import { createHttpAdapter } from '../http/http-adapter';
import { ProblemFilter } from '../http/problem';
import { nestLogger } from '../telemetry/logger';
import { Metrics } from '../telemetry/metrics';
import { HealthController } from './health.controller';
import type { Host } from './host';
import { HostModule } from './host.module';
import { Lifecycle } from './lifecycle';
import { addressOf, listenFailure, type Listening, type Service } from './service';

/** How long requests that are under way get once everything else has stopped. */
const LAST_REQUESTS_MS = 2000;

export interface Hosted {
  /** `url`, and whatever else the services listen on. */
  addresses: Record<string, string> & { url: string };
  /** The host's connections stay open. */
  stop(): Promise<void>;
}

@Module({})
class RootModule {}

function nestOptions({ logger }: Host): NestApplicationOptions {
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Nest declares these options as a class.
  return { logger: nestLogger(logger), abortOnError: false, bodyParser: false };
}

/** Runs one or more services as one Nest application on one HTTP port. */
export async function hostServices(
  host: Host,
  services: Service[],
  listening: Listening,
): Promise<Hosted> {
  const { logger, broker } = host;
  const config = host.settings.get();
  const root = {
    module: RootModule,
    imports: [HostModule.of(host), ...services.map((service) => service.module)],
    controllers: [HealthController],
  };

  const app = await NestFactory.create<NestFastifyApplication>(
    root,
    createHttpAdapter(config),
    nestOptions(host),
  );
  app.useGlobalFilters(new ProblemFilter(logger));
  app.get(Metrics).collectProcessMetrics();
  const lifecycle = app.get(Lifecycle);
  lifecycle.shared = services.length > 1;
  const server = app.getHttpServer();
  const durable = { leaseMs: config.executor.lease_ms, maxInFlight: config.executor.max_runs };
  const consumers = new JetStreamServer(broker, durable, logger);

  const stop = async (): Promise<void> => {
    lifecycle.drain();
    // Runs go first, so that viewers in this process still see them end.
    await consumers.close();
    const idle = setInterval(() => {
      server.closeIdleConnections();
    }, 50);
    const late = setTimeout(() => {
      server.closeAllConnections();
    }, LAST_REQUESTS_MS);
    await app.close();
    clearInterval(idle);
    clearTimeout(late);
  };

  try {
    await app.listen(listening.port, listening.host).catch((error: unknown) => {
      throw (error as NodeJS.ErrnoException).syscall
        ? listenFailure(error, listening.host, listening.port, '--port')
        : error;
    });
    const addresses = {
      url: `http://${addressOf(listening.host, (server.address() as AddressInfo).port)}`,
    };
    for (const service of services)
      Object.assign(addresses, await service.attach?.(app, listening));
    await app.connectMicroservice({ strategy: consumers }).listen();
    return { addresses, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Does one piece of work with a module's providers, and listens nowhere. */
export async function withModule<Result>(
  host: Host,
  module: Type,
  work: (app: INestApplicationContext) => Promise<Result>,
): Promise<Result> {
  const root = { module: RootModule, imports: [HostModule.of(host), module] };
  const app = await NestFactory.createApplicationContext(root, nestOptions(host));
  try {
    return await work(app);
  } finally {
    await app.close();
  }
}
