import { createClient, type Client } from '@runnel/client';
import { Config, JsonObject, RunnelError, StartupError } from '@runnel/contracts';
import {
  check,
  DEFAULT_DATA_FOLDER,
  DEFAULT_LISTENING,
  describeFault,
  ExtensionsShape,
  OVERRIDE_HEADER,
  type Environment,
  type Host,
} from '@runnel/host';
import { z } from 'zod';
import type { Runnel, RunnelOptions } from './api';
import { Instance, type UpOptions } from './instance';
import type { Running } from './running';

const Port = z.int().min(0).max(65_535);

const Options = ExtensionsShape.extend({
  port: Port.default(DEFAULT_LISTENING.port),
  grpcPort: Port.default(DEFAULT_LISTENING.grpcPort),
  host: z.string().min(1).default(DEFAULT_LISTENING.host),
  natsPort: Port.optional(),
  data: z.string().min(1).optional(),
  ephemeral: z.boolean().optional(),
  split: z.boolean().optional(),
  model: z.string().optional(),
  config: z.union([z.string(), JsonObject]).optional(),
});

/** The body of `createRunnel`, which loads it on its first call. */
export async function startRunnel(given: RunnelOptions): Promise<Runnel> {
  const { env } = process;
  const options = upOptionsOf(given, env);
  const instance = new Instance();
  const running = await instance.start(options, env).catch(inOptionNames);
  const host = instance.host as Host;
  for (const notice of instance.notices) host.logger.warn(notice);
  let stopping: Promise<void> | undefined;
  return {
    url: running.url,
    gatewayUrl: running.gateway_url,
    grpc: running.grpc,
    apiKey: running.api_key,
    client: clientOf(running, host),
    ...accessTo(host, options.split ?? false),
    stop: () => (stopping ??= instance.stop()),
  };
}

function upOptionsOf(given: RunnelOptions, env: Environment): UpOptions {
  const setting = Object.keys(Config.shape).find((key) => key in given);
  if (setting) throw new StartupError(`${setting} is a setting, so it belongs in config`);
  const result = check(Options, given);
  if (!('value' in result)) throw new StartupError(describeFault(result, 'the options'));
  const { port, grpcPort, host, natsPort, ephemeral, split, model } = result.value;
  const {
    config,
    tools,
    models,
    authenticate,
    storeAdapters,
    data = env.RUNNEL_DATA ?? DEFAULT_DATA_FOLDER,
  } = given;
  if (split && (typeof config === 'object' || (tools ?? models ?? authenticate ?? storeAdapters))) {
    throw new StartupError(
      'with split, the services are other processes: give config as the path of a file, and name an extensions file in it',
    );
  }
  return {
    port,
    grpcPort,
    host,
    natsPort,
    ephemeral,
    split,
    model,
    data,
    config,
    extensions: { tools, models, authenticate: authenticate?.bind(given), storeAdapters },
  };
}

/** The start is that of `runnel up`, whose messages name flags. */
function inOptionNames(error: unknown): never {
  if (error instanceof StartupError)
    error.message = error.message.replace(
      /--(grpc-port|nats-port|port|host|data|model)\b/g,
      (_flag, name: string) => `the option ${name.replace('-p', 'P')}`,
    );
  throw error;
}

/** Each request names the override that it is made in, since no async context crosses a socket. */
function clientOf({ url, api_key }: Running, { settings }: Host): Client {
  return createClient({
    url,
    key: api_key,
    fetch: (target, init) => {
      const headers = new Headers(init?.headers);
      const { current } = settings.overrides;
      if (current) headers.set(OVERRIDE_HEADER, current.id);
      return fetch(target, { ...init, headers });
    },
  });
}

function accessTo(
  { settings, stores }: Host,
  isSplit: boolean,
): Pick<Runnel, 'settings' | 'stores'> {
  const requireOneProcess = (what: string): void => {
    if (isSplit)
      throw new RunnelError(
        'not_supported',
        `${what} reaches only this process, so it cannot be used with split.`,
      );
  };
  return {
    settings: {
      get: () => structuredClone(settings.get()),
      explain: () => settings.explain(),
      override: (patch, work) => {
        requireOneProcess('settings.override');
        return settings.override(patch, work);
      },
    },
    stores: {
      get: (domain) => stores.get(domain),
      describe: (domain) => structuredClone(stores.describe(domain)),
      configure: async (domain, setting) => {
        requireOneProcess('stores.configure');
        await stores.configure(domain, setting);
      },
      reset: async (domain) => {
        requireOneProcess('stores.reset');
        await stores.reset(domain);
      },
    },
  };
}
