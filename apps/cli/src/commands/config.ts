import type { Setting } from '@runnel/client';
import { messageOf, StartupError } from '@runnel/contracts';
import { withConfigOptions } from '@runnel/host';
import { findRunning, loadSettings } from '@runnel/server';
import type { Command } from 'commander';
import { parse } from 'yaml';
import {
  explain,
  findClient,
  withClient,
  withConnectOptions,
  type ConnectOptions,
} from '../connect';
import { printJson, printTable, type Printing } from '../output';

interface ShowOptions extends ConnectOptions {
  config?: string;
  model?: string;
}

export function addConfig(program: Command): void {
  const config = program.command('config').description("show settings, and change a tenant's own");

  withConfigOptions(withConnectOptions(config.command('show', { isDefault: true })))
    .description('show each value and its layer, with secrets redacted')
    .action(async (options: ShowOptions) => {
      const flags = options.url ? {} : (await findRunning(options.data))?.started_with;
      const local = loadSettings({ env: process.env, ...flags, ...options }).explain();
      // Only the running instance knows the tenant's layer.
      const running = await (await findClient(options))?.getSettings().catch(explain);
      const merged = new Map(
        [...local, ...(running?.layers ?? [])].map((setting) => [setting.key, setting]),
      );
      show([...merged.values()], options);
    });

  withConnectOptions(config.command('set <key> <value>'))
    .description(
      'set one of the tenant\'s settings, such as features.memory false, or a list as JSON; "null" removes it',
    )
    .action((key: string, text: string, options: ConnectOptions) =>
      withClient(options, async (client) => {
        const patch = key
          .split('.')
          .reduceRight((inner, step) => ({ [step]: inner }), valueOf(text));
        const { layers } = await client.updateSettings(patch as object);
        show(
          layers.filter((setting) => `${setting.key}.`.startsWith(`${key}.`)),
          options,
        );
      }),
    );
}

function valueOf(text: string): unknown {
  const word = text.trim().toLowerCase();
  if (/^\d+$/.test(word)) return Number(word);
  if (/^(true|false|null)$/.test(word)) return JSON.parse(word);
  if (!/^[[{]/.test(word)) return text;
  try {
    return parse(text, { prettyErrors: false });
  } catch (error) {
    throw new StartupError(`the value is neither JSON nor YAML: ${messageOf(error)}`);
  }
}

function show(settings: Setting[], { json }: Printing): void {
  if (json) printJson({ data: settings });
  else printTable(settings, ['key', 'value', 'layer']);
}
