import { serve, withServeOptions, type ServeOptions } from '@runnel/host';
import { loadService, SERVICE_NAMES, type ServiceName } from '@runnel/server';
import { Argument, type Command } from 'commander';

export function addServe(program: Command): void {
  withServeOptions(program.command('serve'))
    .description('run one service against NATS_URL, DATABASE_URL and RUNNEL_SECRET')
    .addArgument(new Argument('<service>').choices(SERVICE_NAMES))
    .action(async (name: ServiceName, options: ServeOptions) => {
      await serve(await loadService(name), options);
    });
}
