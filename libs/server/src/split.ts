import { fileURLToPath } from 'node:url';
import { freePort, LOOPBACK, Supervised, type Observer } from '@runnel/embedded';
import { addressOf, allOf, type Environment, type ServeOptions } from '@runnel/host';
import type { Addresses } from './running';
import { SERVICE_NAMES, type ServiceName } from './services';

export interface SplitPlan {
  options: ServeOptions;
  env: Environment;
  nodeFlags: string[];
  gatewayUrl: string | undefined;
  drainMs: number;
  origins: string[];
  observer: Observer;
  onStarted(name: ServiceName, child: Supervised): void;
}

/** Runs each service as its own process, on ports that stay the same when one is restarted. */
export async function startSplit(plan: SplitPlan): Promise<Addresses> {
  const { options, observer } = plan;
  const taken = new Set([options.port, options.grpcPort]);
  const pick = async (wanted: number, host: string): Promise<number> => {
    const port = wanted || (await freePort(undefined, host));
    if (!wanted && taken.has(port)) return pick(0, host);
    taken.add(port);
    return port;
  };
  const grpcPort = await pick(options.grpcPort, options.host);
  const places: Record<string, { host: string; port: number }> = {};
  for (const name of SERVICE_NAMES) {
    const host = name === 'command-api' || name === 'stream-gateway' ? options.host : LOOPBACK;
    places[name] = { host, port: await pick(name === 'command-api' ? options.port : 0, host) };
  }
  const urls = Object.entries(places).map(
    ([name, { host, port }]) => [name, `http://${addressOf(host, port)}`] as const,
  );
  const service_urls = Object.fromEntries(urls);
  const gateway_url = plan.gatewayUrl ?? service_urls['stream-gateway'] ?? '';

  // The console is a page of the command API that reads the gateway's streams.
  const ownOrigins = ['127.0.0.1', 'localhost', options.host].map(
    (host) => `http://${addressOf(host, places['command-api']?.port ?? 0)}`,
  );
  const env = {
    ...plan.env,
    RUNNEL_GATEWAY_URL: gateway_url,
    RUNNEL_CORS_ORIGINS: [...plan.origins, ...ownOrigins].join(),
  };

  const starts = Object.entries(places).map(async ([name, { host, port }]) => {
    const flags = {
      host,
      port,
      'grpc-port': grpcPort,
      config: options.config,
      model: options.model,
    };
    const child = new Supervised(
      {
        name,
        command: process.execPath,
        args: [
          ...plan.nodeFlags,
          fileURLToPath(new URL(`./${name}.js`, import.meta.url)),
          '--json',
          ...Object.entries(flags).flatMap(([flag, value]) =>
            value === undefined ? [] : [`--${flag}=${value}`],
          ),
        ],
        options: { env },
        ready: /^\{"service"/,
        sharesStderr: true,
        stopSignal: 'SIGTERM',
        stopTimeoutMs: plan.drainMs + 10_000,
      },
      observer,
    );
    plan.onStarted(name as ServiceName, child);
    await child.start();
  });
  await allOf(starts);
  return {
    url: service_urls['command-api'] ?? '',
    gateway_url,
    grpc: addressOf(options.host, grpcPort),
    service_urls,
  };
}
