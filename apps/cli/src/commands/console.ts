import type { Client } from '@runnel/client';
import { findRunning } from '@runnel/server';
import type { Command } from 'commander';
import { withClient, withConnectOptions, type ConnectOptions } from '../connect';
import { print } from '../output';

export async function consoleLink(client: Client, url: string): Promise<string> {
  return `${url.replace(/\/+$/, '')}/console/#ticket=${(await client.createSignIn()).ticket}`;
}

export function addConsole(program: Command): void {
  withConnectOptions(program.command('console'))
    .description('print a link that signs in to the console, once')
    .action((options: ConnectOptions) =>
      withClient(options, async (client) => {
        const url = options.url ?? (await findRunning(options.data))?.url ?? '';
        const link = await consoleLink(client, url);
        print(options.json ? JSON.stringify({ url: link }) : link);
      }),
    );
}
