import type { Input } from '@runnel/client';
import type { Command } from 'commander';
import { withReader, withConnectOptions, withPageOptions, type ConnectOptions } from '../connect';
import { print, printList } from '../output';

export function addAudit(program: Command): void {
  const audit = program.command('audit').description("list and verify a tenant's audit log");

  withPageOptions(audit.command('list', { isDefault: true }))
    .description('list entries, newest first')
    .option('--action <type>', 'only this event type')
    .option('--actor <actor>', "only this key's or user's")
    .action((options: ConnectOptions & Input<'ListAudit'>) =>
      withReader(options, async (client) => {
        const { action, actor, limit = 50, cursor } = options;
        printList(
          await client.listAudit({ action, actor, limit, cursor, order: 'desc' }),
          ['sequence', 'time', 'actor', 'action', 'resource'],
          options,
        );
      }),
    );

  withConnectOptions(audit.command('verify'))
    .description('hold every row against the signed seals; exits with 1 if one differs')
    .action((options: ConnectOptions) =>
      withReader(options, async (client) => {
        const verdict = await client.verifyAudit({}, { timeoutMs: 3_600_000 });
        const { valid, entries, first_bad_entry, reason } = verdict;
        const line = valid
          ? `The audit log is valid: ${entries} entries.`
          : `The audit log is NOT valid at entry ${first_bad_entry}: ${reason}.`;
        print(options.json ? JSON.stringify(verdict) : line);
        if (!valid) process.exitCode = 1;
      }),
    );
}
