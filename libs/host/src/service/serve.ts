import { Command } from 'commander';
import { loadExtensions } from '../config/extensions';
import { Settings } from '../config/settings';
import { settingWarnings } from '../config/warnings';
import { adaptersWith, needsOwnAdapter } from '../stores/adapters';
import { requireUsableStores } from '../stores/store-settings';
import { Host, requireSecret } from './host';
import { hostServices } from './host-services';
import { withServeOptions, type ServeOptions } from './listen-options';
import { outliveStrayRejections, runToExit, stopRequested } from './process';
import type { Service } from './service';

/** Runs one service against the servers that the environment names, until it is told to stop. */
export async function serve(service: Service, options: ServeOptions): Promise<void> {
  const stopping = stopRequested();
  const { env } = process;
  const { chooseProviders, callsModels = false, usesExtensions = false } = service;
  const settings = Settings.load({ env, ...options, chooseProviders, needsKeys: callsModels });
  const config = settings.get();
  const extensions =
    usesExtensions || needsOwnAdapter(config.stores) ? await loadExtensions(config) : {};
  requireUsableStores(config.stores, adaptersWith(extensions), true);
  if (usesExtensions) settings.useModels(extensions);
  requireSecret(env);
  const host = await Host.open(service.name, { settings, env, extensions });
  outliveStrayRejections(host);
  for (const notice of settingWarnings(config)) host.logger.warn(notice);
  const hosted = await hostServices(host, [service], options);
  const ready = { service: service.name, pid: process.pid, ...hosted.addresses };
  if (options.json) process.stdout.write(`${JSON.stringify(ready)}\n`);
  else host.logger.info({ service: service.name, ...hosted.addresses }, 'ready');
  await stopping;
  await hosted.stop();
  await host.close();
}

/** The whole of a service's `main.ts`. */
export function serviceMain(service: Service): Promise<never> {
  const options = withServeOptions(new Command(service.name)).parse().opts<ServeOptions>();
  return runToExit(() => serve(service, options));
}
