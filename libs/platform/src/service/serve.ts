import { Command } from 'commander';
import { Settings } from '../config/settings';
import { hostServices } from './host-services';
import { withServeOptions, type ServeOptions } from './listen-options';
import { requireShareable } from '../stores/store-settings';
import { finishRotation, openPlatform } from './platform';
import { runToExit, stopRequested } from './process';
import type { Service } from './service';

/** Runs one service against the servers that the environment names, until it is told to stop. */
export async function serve(service: Service, options: ServeOptions): Promise<void> {
  const stopping = stopRequested();
  const { env } = process;
  const settings = Settings.load({ env, ...options });
  requireShareable(settings.get().stores);
  const platform = await openPlatform(service.name, settings, env);
  await finishRotation(platform);
  const hosted = await hostServices(platform, [service], options);
  const ready = { service: service.name, pid: process.pid, ...hosted.addresses };
  if (options.json) process.stdout.write(`${JSON.stringify(ready)}\n`);
  else platform.logger.info({ service: service.name, ...hosted.addresses }, 'ready');
  await stopping;
  await hosted.stop();
}

/** The whole of a service's `main.ts`. */
export function serviceMain(service: Service): Promise<never> {
  const options = withServeOptions(new Command(service.name)).parse().opts<ServeOptions>();
  return runToExit(() => serve(service, options));
}
