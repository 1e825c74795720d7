import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import { Module, type DynamicModule, type NestApplicationOptions, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { JetStreamServer } from '@runnel/event-log';
import { createHttpAdapter } from '../http/http-adapter';
import { ProblemFilter } from '../http/problem';
import { nestLogger } from '../telemetry/logger';
import { HealthController } from './health.controller';
import type { Platform } from './platform';
import { addressOf, listenFailure, PLATFORM, type Listening, type Service } from './service';

/** How long requests that are under way get once everything else has stopped. */
const LAST_REQUESTS_MS = 2000;

export interface Hosted {
  /** `url`, and whatever else its services listen on. */
  addresses: Record<string, string> & { url: string };
  stop(): Promise<void>;
}

@Module({ controllers: [HealthController] })
class RootModule {
  static of(platform: Platform, services: Service[]): DynamicModule {
    const providers = [
      { provide: PLATFORM, useValue: platform },
      ...Object.values(platform.parts).map((part: object) => ({
        provide: part.constructor as Type,
        useValue: part,
      })),
    ];
    const imports = services.map((service) => service.module);
    return { module: RootModule, global: true, imports, providers, exports: providers };
  }
}

/** Runs one or more services as one Nest application on one HTTP port. */
export async function hostServices(
  platform: Platform,
  services: Service[],
  listening: Listening,
): Promise<Hosted> {
  const { logger, parts } = platform;
  const { host, port } = listening;
  const config = parts.settings.get();
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- Nest declares these options as a class.
  const options: NestApplicationOptions = {
    logger: nestLogger(logger),
    bodyParser: false,
    abortOnError: false,
  };
  const app = await NestFactory.create<NestFastifyApplication>(
    RootModule.of(platform, services),
    createHttpAdapter(config, parts.uploads),
    options,
  );
  app.useGlobalFilters(new ProblemFilter(logger));
  parts.metrics.collectProcessMetrics();
  parts.lifecycle.shared = services.length > 1;
  await app.listen(port, host).catch((error: unknown) => {
    throw (error as NodeJS.ErrnoException).syscall
      ? listenFailure(error, host, port, '--port')
      : error;
  });
  const server = app.getHttpServer();
  const addresses = { url: `http://${addressOf(host, (server.address() as AddressInfo).port)}` };
  for (const service of services) Object.assign(addresses, await service.attach?.(app, listening));

  const durable = { leaseMs: config.executor.lease_ms, maxInFlight: config.executor.max_runs };
  const consumers = new JetStreamServer(parts.broker, durable, logger);
  await app.connectMicroservice({ strategy: consumers }).listen();

  const stop = async (): Promise<void> => {
    parts.lifecycle.drain();
    // Runs go first, so that viewers in this process still see them end.
    await consumers.close();
    parts.streams.stop();
    const idle = setInterval(() => {
      server.closeIdleConnections();
    }, 50);
    const late = setTimeout(() => {
      server.closeAllConnections();
    }, LAST_REQUESTS_MS);
    await app.close();
    clearInterval(idle);
    clearTimeout(late);
    await platform.close();
  };
  return { addresses, stop };
}
