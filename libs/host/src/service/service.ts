import type { INestApplication, Type } from '@nestjs/common';
import { StartupError } from '@runnel/contracts';
import type { ProviderChoice } from '../config/settings';

export interface Listening {
  host: string;
  port: number;
  grpcPort: number;
}

export const DEFAULT_LISTENING: Listening = { host: '127.0.0.1', port: 8470, grpcPort: 8471 };

export interface Service {
  name: string;
  module: Type;
  /** Given by a service that routes or prices model calls. */
  chooseProviders?: ProviderChoice;
  /** Only such a service needs the providers' keys. */
  callsModels?: boolean;
  /** Whether the service signs users in or runs tools. Any other loads extensions only for a store adapter. */
  usesExtensions?: boolean;
  /** Starts a listener beside HTTP, and gives the addresses to report. */
  attach?(app: INestApplication, listening: Listening): Promise<Record<string, string>>;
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
