import {
  createWriteStream,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  rmSync,
} from 'node:fs';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { LOG_STREAM, messageOf, StartupError, VERSION } from '@runnel/contracts';
import { BACKUP_FORMAT, Broker, dumpStreams, type BackupLine } from '@runnel/event-log';
import { createLogger } from '@runnel/platform';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { KEY_FILE, SECRET_FILE } from '../instance/credentials';
import { reachServers, type ServerOptions } from '../instance/reach-servers';
import { print, type Printing } from '../output';

export function addBackup(program: Command): void {
  program
    .command('backup')
    .description('write the log and the stores to one file, while Runnel runs')
    .argument('<file>', 'the file to make')
    .addOption(dataOption())
    .option('--config <file>', 'the configuration file')
    .option('--json', 'print JSON')
    .action(backup);
}

async function backup(file: string, options: ServerOptions & Printing): Promise<void> {
  if (existsSync(file)) throw new StartupError(`${file} exists; name a new file`);
  const { env } = process;
  await using servers = env.NATS_URL ? undefined : await reachServers(options, env);
  const broker = await Broker.connect(
    env.NATS_URL ?? servers?.env.NATS_URL ?? '',
    'runnel-backup',
    createLogger('error'),
  );
  const files = filesIn(options.data);
  const scratch = `${file}.${process.pid}.part`;
  let events = 0;

  async function* lines(): AsyncGenerator<BackupLine> {
    yield {
      type: 'header',
      format: BACKUP_FORMAT,
      version: VERSION,
      time: new Date().toISOString(),
    };
    yield* dumpStreams(broker);
    for (const path of filesIn(options.data))
      yield { type: 'file', path, base64: readFileSync(join(options.data, path), 'base64') };
    yield { type: 'end' };
  }
  async function* text(): AsyncGenerator<string> {
    for await (const line of lines()) {
      if (line.type === 'message' && line.stream === LOG_STREAM) events += 1;
      yield `${JSON.stringify(line)}\n`;
    }
  }

  try {
    await pipeline(text, createGzip(), createWriteStream(scratch, { mode: 0o600, flush: true }));
    linkSync(scratch, file);
  } catch (error) {
    throw new StartupError(`cannot back up to ${file}: ${messageOf(error)}`);
  } finally {
    rmSync(scratch, { force: true });
    await broker.close();
  }

  const has_secret = files.includes(SECRET_FILE);
  const note = has_secret
    ? "It holds the instance's secret, so keep it as private as that."
    : 'Keep RUNNEL_SECRET too: tokens and sealed values need it.';
  print(
    options.json
      ? JSON.stringify({ file, events, has_secret })
      : `Backed up ${events} events to ${file}. ${note}`,
  );
}

/** What the data folder holds that neither NATS has nor a start can make again. */
function filesIn(data: string): string[] {
  const stores = join(data, 'stores');
  const stored = existsSync(stores)
    ? readdirSync(stores, { recursive: true, withFileTypes: true })
    : [];
  return [
    ...[SECRET_FILE, KEY_FILE].filter((name) => existsSync(join(data, name))),
    ...stored
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => relative(data, join(parentPath, name))),
  ];
}
