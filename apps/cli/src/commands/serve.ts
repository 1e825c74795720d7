import { serve, withServeOptions, type ServeOptions } from '@runnel/platform';
import { Argument, type Command } from 'commander';
import { loadService, SERVICE_NAMES, type ServiceName } from '../services';

export function addServe(program: Command): void {
  withServeOptions(program.command('serve'))
    .description('run one service against NATS_URL, DATABASE_URL and RUNNEL_SECRET')
    .addArgument(new Argument('<service>').choices(SERVICE_NAMES))
    .action(async (name: ServiceName, options: ServeOptions) => {
      await serve(await loadService(name), options);
    });
}
