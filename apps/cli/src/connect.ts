import { createClient, RunnelApiError, type Client } from '@runnel/client';
import { HttpUrl, messageOf, StartupError } from '@runnel/contracts';
import { DEFAULT_DATA_FOLDER } from '@runnel/host';
import { findRunning } from '@runnel/server';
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
    throw new StartupError(
      `no Runnel is running on ${options.data}; start one with "runnel up", or name one with --url`,
    );
  }
  await use(client).catch(explain);
}

export function explain(error: unknown): never {
  if (error instanceof RunnelApiError) throw new StartupError(`${error.code}: ${error.message}`);
  if (error instanceof TypeError && error.cause)
    throw new StartupError(`cannot reach Runnel: ${messageOf(error.cause)}`);
  throw error;
}
