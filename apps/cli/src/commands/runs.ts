import type { Client, Input } from '@runnel/client';
import { StartupError } from '@runnel/contracts';
import type { Command } from 'commander';
import {
  commaList,
  withClient,
  withConnectOptions,
  withPageOptions,
  withReader,
  type ConnectOptions,
} from '../connect';
import { indented, print, printJson, printList, printRecord } from '../output';
import { waitsOf, type RunsWait } from '../waits';

type ListOptions = ConnectOptions & Input<'ListAllRuns'> & { session?: string };

export function addRuns(program: Command): void {
  const runs = program.command('runs').description('list, show, cancel and approve runs');

  withPageOptions(runs.command('list', { isDefault: true }))
    .description("list all runs, newest first, or one session's in order")
    .argument('[session]')
    .option('--session <id>', 'the same as the argument')
    .option('--status <a,b>', 'only those with one of these statuses', commaList)
    .option('--waiting', "only those that wait for an approval or a tool's result")
    .action((named: string | undefined, options: ListOptions) =>
      withReader(options, async (client) => {
        const { status, waiting, limit, cursor, session: session_id = named } = options;
        const filter = { status, limit, cursor };
        const page = await (session_id
          ? client.listRuns({ session_id, ...filter })
          : client.listAllRuns({ waiting, ...filter }));
        const data = page.data.filter((run) => !waiting || run.waiting_for.length > 0);
        if (waiting && !options.json) {
          const rows = data.flatMap(({ id, waiting_for }) =>
            waiting_for.map((wait) => ({ id, ...wait })),
          );
          printList({ ...page, data: rows }, ['id', 'kind', 'name', 'call_id'], options);
          return;
        }
        printList(
          { ...page, data },
          ['id', 'status', 'provider', 'model', 'created_at', 'session_id'],
          options,
        );
      }),
    );

  withConnectOptions(runs.command('get <id>'))
    .description('show a run')
    .action((run_id: string, options: ConnectOptions) =>
      withReader(options, async (client) => {
        printRecord(await client.getRun({ run_id }), options);
      }),
    );

  withConnectOptions(runs.command('cancel <id>'))
    .description('cancel a run')
    .action((run_id: string, options: ConnectOptions) =>
      withClient(options, async (client) => {
        printRecord(await client.cancelRun({ run_id }), options);
      }),
    );

  for (const decision of ['approve', 'deny'] as const) {
    withConnectOptions(runs.command(`${decision} <id> [call]`))
      .description(`${decision} the tool call that a run waits on; of several, name one`)
      .option('--reason <text>', 'why')
      .action(
        (id: string, call: string | undefined, options: ConnectOptions & { reason?: string }) =>
          withClient(options, async (client) => {
            const { run_id, call_id, name } = await approvalOf(client, id, call);
            const { reason } = options;
            const run = await client.decideApproval({ run_id, call_id, decision, reason });
            if (options.json) printJson(run);
            else print(`${decision === 'approve' ? 'Approved' : 'Denied'} ${indented(name)}.`);
          }),
      );
  }
}

async function approvalOf(client: Client, runId: string, callId?: string): Promise<RunsWait> {
  const open = (await waitsOf(client, runId)).filter(({ kind }) => kind === 'approval');
  const [only, ...others] = open.filter(({ call_id }) => call_id === (callId ?? call_id));
  if (only && others.length === 0) return only;
  if (open.length === 0) throw new StartupError('the run waits for no approval');
  const names = open.map(({ call_id, name }) => `${call_id} (${name})`);
  throw new StartupError(`name one of the calls that wait for approval: ${names.join(', ')}`);
}
