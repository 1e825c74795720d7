import { createClient, RunnelApiError, type Client } from '@runnel/client';
import { HttpUrl, messageOf, StartupError } from '@runnel/contracts';
import { DEFAULT_DATA_FOLDER } from '@runnel/host';
import { DataFolder, findRunning, Instance, type UpOptions } from '@runnel/server';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Printing } from './output';

export interface ConnectOptions extends Printing {
  data: string;
  url?: string;
  key?: string;
}

export function dataOption(): Option {
  return new Option('--data <dir>', "the instance's data folder")
    .default(DEFAULT_DATA_FOLDER)
    .env('RUNNEL_DATA');
}

/** The flags of every command that talks to a running Runnel. */
export function withConnectOptions(command: Command): Command {
  return command
    .addOption(dataOption())
    .addOption(new Option('--url <url>', 'the address of another instance').env('RUNNEL_URL'))
    .addOption(new Option('--key <key>', 'an API key').env('RUNNEL_API_KEY'))
    .option('--json', 'print JSON');
}

export function withPageOptions(command: Command): Command {
  return withConnectOptions(command)
    .option('--limit <n>', 'how many to list', wholeNumber)
    .option('--cursor <cursor>', 'where the last page ended');
}

export function wholeNumber(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

/** For Runnel's own words, which have no capitals. */
export function wordList(text: string): string[] {
  return commaList(text.toLowerCase());
}

export function commaList(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

export async function findClient({ data, url, key }: ConnectOptions): Promise<Client | undefined> {
  if (url) {
    if (!HttpUrl.safeParse(url).success)
      throw new StartupError('--url must look like http://127.0.0.1:8470');
    if (!key) throw new StartupError('--url needs --key or RUNNEL_API_KEY');
    return createClient({ url, key, maxRetries: 3 });
  }
  const running = await findRunning(data);
  return running && createClient({ url: running.url, key: key ?? running.api_key });
}

/** Runs a command against the running instance, with each refusal as one line. */
export async function withClient(
  options: ConnectOptions,
  use: (client: Client) => Promise<void>,
): Promise<void> {
  const client = await findClient(options);
  if (!client) {
    if (!new DataFolder(options.data).read('instance.json'))
      throw new StartupError(
        `no Runnel is running on ${options.data}, which holds no data; check --data, start one with "runnel up", or name one with --url`,
      );
    throw new StartupError(
      `no Runnel is running on ${options.data}; start one with "runnel up", or name one with --url`,
    );
  }
  await use(client).catch(explain);
}

/** Starts an instance on free ports, for the length of one command. */
export async function startOwn(
  instance: Instance,
  options: Omit<UpOptions, 'host' | 'port' | 'grpcPort'>,
): Promise<Client> {
  const { url, api_key } = await instance.start(
    { ...options, host: '127.0.0.1', port: 0, grpcPort: 0, isForOneCommand: true },
    { RUNNEL_LOG_LEVEL: 'error', ...process.env },
  );
  return createClient({ url, key: api_key });
}

/** As `withClient`, but a data folder on which nothing runs is opened for the command. */
export async function withReader(
  options: ConnectOptions,
  use: (client: Client) => Promise<void>,
): Promise<void> {
  const { data, url, key } = options;
  if ((url ?? key) || !new DataFolder(data).read('instance.json') || (await findRunning(data)))
    return withClient(options, use);
  const instance = new Instance();
  try {
    await use(await startOwn(instance, { data, onlyReads: true })).catch(explain);
  } finally {
    await instance.stop();
  }
}

export function explain(error: unknown): never {
  // The API's own cure names a route.
  if (error instanceof RunnelApiError && error.code === 'agent_not_found')
    throw new StartupError(
      `${error.code}: ${error.message.replace(/Save it with .*/, 'List the agents with "runnel agents", or save one with "runnel agents put".')}`,
    );
  if (error instanceof RunnelApiError) throw new StartupError(`${error.code}: ${error.message}`);
  if (error instanceof TypeError && error.cause)
    throw new StartupError(`cannot reach Runnel: ${messageOf(error.cause)}`);
  throw error;
}
