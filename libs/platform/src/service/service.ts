import type { INestApplication, Provider, Type } from '@nestjs/common';
import { StartupError } from '@runnel/contracts';
import { LOGGER } from '../telemetry/logger';
import { Tracer } from '../telemetry/tracer';
import type { Platform } from './platform';

export const PLATFORM = Symbol('Platform');

export interface Listening {
  host: string;
  port: number;
  grpcPort: number;
}

export interface Service {
  name: string;
  module: Type;
  /** Starts a listener beside HTTP, and gives the addresses to report. */
  attach?(app: INestApplication, listening: Listening): Promise<Record<string, string>>;
}

/** A service's own logger and tracer, for its module's providers. */
export function telemetryOf(service: string): Provider[] {
  return [
    {
      provide: LOGGER,
      inject: [PLATFORM],
      useFactory: ({ logger }: Platform) => logger.child({ service }),
    },
    {
      provide: Tracer,
      inject: [PLATFORM],
      useFactory: ({ exportsTraces }: Platform) => new Tracer(service, exportsTraces),
    },
  ];
}

/** An address that a caller on this machine can use. */
export function addressOf(host: string, port: number): string {
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return `${reachable.includes(':') ? `[${reachable}]` : reachable}:${port}`;
}

export function listenFailure(
  error: unknown,
  host: string,
  port: number,
  flag: string,
): StartupError {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE' || message.includes('EADDRINUSE')) {
    return new StartupError(
      `port ${port} is already in use on ${host}; free it, or choose another with ${flag}`,
    );
  }
  return new StartupError(
    `cannot listen on ${host} port ${port} (${code ?? message}); check --host and ${flag}`,
  );
}
