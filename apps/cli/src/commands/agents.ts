import { RunnelApiError, type Input } from '@runnel/client';
import { messageOf, StartupError } from '@runnel/contracts';
import { decodeText } from '@runnel/host';
import { isObject } from '@runnel/json';
import type { Command } from 'commander';
import { parse } from 'yaml';
import {
  wholeNumber,
  withClient,
  withConnectOptions,
  withPageOptions,
  withReader,
  type ConnectOptions,
} from '../connect';
import { readNamedFile } from '../input';
import { printJson, printList, printRecord } from '../output';

type PutOptions = ConnectOptions & Pick<Input<'PutAgent'>, 'system' | 'model' | 'description'>;

export function addAgents(program: Command): void {
  const agents = program
    .command('agents')
    .description('list, show and save agents, which are named sets of run options');

  withPageOptions(agents.command('list', { isDefault: true }))
    .description('list agents')
    .allowExcessArguments()
    .action((options: ConnectOptions & Input<'ListAgents'>, { args: [name] }: Command) => {
      if (name !== undefined)
        throw new StartupError('to show one agent, use "runnel agents get ID"; to save one, "put"');
      return withReader(options, async (client) => {
        const { limit, cursor } = options;
        const page = await client.listAgents({ limit, cursor });
        printList(page, ['id', 'version', 'updated_at', 'description'], options);
      });
    });

  withConnectOptions(agents.command('get <id>'))
    .description('show an agent')
    .option('--at <version>', 'an earlier version', wholeNumber)
    .action((agent_id: string, options: ConnectOptions & { at?: number }) =>
      withReader(options, async (client) => {
        const agent = await client.getAgent({ agent_id, version: options.at });
        const { options: own, ...about } = agent;
        if (options.json) printJson(agent);
        else printRecord({ ...about, ...own }, options);
      }),
    );

  withConnectOptions(agents.command('put <id> [file]'))
    .description(
      'save an agent whole from a YAML or JSON file, or change only what these flags name',
    )
    .option('--system <text>', 'its instructions')
    .option('--model <name>', 'its model')
    .option('--description <text>', 'what it is for')
    .action(async (agent_id: string, file: string | undefined, options: PutOptions) => {
      const { system, model, description } = options;
      const flags = Object.entries({ system, model, description }).filter(([, value]) => value);
      if (!file && flags.length === 0)
        throw new StartupError('name a file of options, or give --system');
      const given = file === undefined ? undefined : await optionsIn(file);
      await withClient(options, async (client) => {
        const base = given ?? (await client.getAgent({ agent_id }).then(fieldsOf, unlessMissing));
        printRecord(
          await client.putAgent({ ...base, ...Object.fromEntries(flags), agent_id }),
          options,
        );
      });
    });
}

function fieldsOf({ options, description }: { options?: unknown; description?: unknown }): object {
  return { ...(options as object), description: description ?? undefined };
}

function unlessMissing(error: unknown): object {
  if (error instanceof RunnelApiError && error.code === 'agent_not_found') return {};
  throw error;
}

async function optionsIn(file: string): Promise<object> {
  const text = decodeText(await readNamedFile(file));
  let value: unknown;
  try {
    value = parse(text ?? '', { prettyErrors: false });
  } catch (error) {
    throw new StartupError(`${file} is neither YAML nor JSON: ${messageOf(error)}`);
  }
  // What `get --json` prints can be saved again.
  if (isObject(value)) return isObject(value.options) ? fieldsOf(value) : value;
  throw new StartupError(`${file} must hold run options, such as "system: Be brief."`);
}
