import {
  DEFAULT_TENANT,
  newApiKey,
  OPERATOR_GRANT,
  registerKey,
  Tenants,
  TenantsModule,
} from '@runnel/access';
import type { Input } from '@runnel/client';
import { Host, withModule } from '@runnel/host';
import { maintenanceOptions } from '@runnel/server';
import type { Command } from 'commander';
import {
  withClient,
  withConnectOptions,
  withPageOptions,
  withReader,
  wordList,
  type ConnectOptions,
} from '../connect';
import { print, printList, printRecord, type Printing } from '../output';

export function addKeys(program: Command): void {
  const keys = program.command('keys').description('list, make and revoke API keys');

  withPageOptions(keys.command('list', { isDefault: true }))
    .description("list a tenant's keys")
    .option('--tenant <tenant>', "another tenant's, for an operator")
    .action((options: ConnectOptions & Input<'ListKeys'>) =>
      withReader(options, async (client) => {
        const { tenant, limit, cursor } = options;
        printList(
          await client.listKeys({ tenant, limit, cursor }),
          ['id', 'name', 'scopes', 'created_at', 'revoked_at'],
          options,
        );
      }),
    );

  withConnectOptions(keys.command('create'))
    .description('make a key, which is shown only once')
    .option('--tenant <tenant>', 'for another tenant, which need not exist yet')
    .option('--scopes <a,b>', 'of read, write and admin', wordList, ['read', 'write'])
    .option('--name <name>', 'what it is for')
    .action((options: ConnectOptions & Input<'CreateKey'>) =>
      withClient(options, async (client) => {
        const { tenant, scopes, name } = options;
        printRecord(await client.createKey({ tenant, scopes, name }), options);
      }),
    );

  withConnectOptions(keys.command('revoke <id>'))
    .description('revoke a key, with its tokens and open streams')
    .action((key_id: string, options: ConnectOptions) =>
      withClient(options, async (client) => {
        printRecord(await client.revokeKey({ key_id }), options);
      }),
    );

  keys
    .command('bootstrap')
    .description(
      'make an operator key straight in the log at NATS_URL, for services run by "serve"',
    )
    .option('--json', 'print JSON')
    .action(async ({ json }: Printing) => {
      const { env } = process;
      const host = await Host.open('keys', await maintenanceOptions({ env }));
      const key = newApiKey(DEFAULT_TENANT);
      const record = await withModule(host, TenantsModule, (app) =>
        registerKey(app.get(Tenants), key, OPERATOR_GRANT),
      ).finally(() => host.close());
      print(json ? JSON.stringify({ ...record, key }) : key);
    });
}
