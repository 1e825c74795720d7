import type { Input } from '@runnel/client';
import type { Command } from 'commander';
import {
  commaList,
  withClient,
  withConnectOptions,
  withPageOptions,
  type ConnectOptions,
} from '../connect';
import { printList, printRecord } from '../output';

type ListOptions = ConnectOptions & Input<'ListAllRuns'> & { session?: string };

export function addRuns(program: Command): void {
  const runs = program.command('runs').description('list, show and cancel runs');

  withPageOptions(runs.command('list', { isDefault: true }))
    .description("list all runs, newest first, or one session's in order")
    .argument('[session]')
    .option('--session <id>', 'the same as the argument')
    .option('--status <a,b>', 'only those with one of these statuses', commaList)
    .action((named: string | undefined, options: ListOptions) =>
      withClient(options, async (client) => {
        const { status, limit, cursor, session: session_id = named } = options;
        const filter = { status, limit, cursor };
        const page = await (session_id
          ? client.listRuns({ session_id, ...filter })
          : client.listAllRuns(filter));
        printList(page, ['id', 'status', 'provider', 'model', 'created_at'], options);
      }),
    );

  const onRun = { get: 'getRun', cancel: 'cancelRun' } as const;
  for (const [verb, method] of Object.entries(onRun)) {
    withConnectOptions(runs.command(`${verb} <id>`))
      .description(verb === 'get' ? 'show a run' : 'cancel a run')
      .action((run_id: string, options: ConnectOptions) =>
        withClient(options, async (client) => {
          printRecord(await client[method]({ run_id }), options);
        }),
      );
  }
}
