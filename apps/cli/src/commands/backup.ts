import { createWriteStream, existsSync, readdirSync } from 'node:fs';
import { link, readFile, rename, rm } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { LOG_STREAM, messageOf, StartupError, VERSION } from '@runnel/contracts';
import { BACKUP_FORMAT, Broker, dumpStreams, endOfLog, type BackupLine } from '@runnel/event-log';
import { createLogger, stopRequested } from '@runnel/host';
import {
  DataFolder,
  KEY_FILE,
  reachServers,
  SECRET_FILE,
  type ServerOptions,
} from '@runnel/server';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { print, type Printing } from '../output';
import { withProgress } from '../progress';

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
  let events = 0;
  try {
    await withProgress('Backing up', await endOfLog(broker), options, async (update) => {
      async function* text(): AsyncGenerator<string> {
        for await (const lines of linesOf(broker, options.data)) {
          const logged = lines.flatMap((line) =>
            line.type === 'message' && line.stream === LOG_STREAM ? line.position : [],
          );
          events += logged.length;
          if (logged.length > 0) update(logged.at(-1) ?? 0);
          yield lines.map((line) => `${JSON.stringify(line)}\n`).join('');
        }
      }
      await writeWhole(file, text);
    });
  } catch (error) {
    throw new StartupError(`cannot back up to ${file}: ${messageOf(error)}`);
  } finally {
    await broker.close();
  }

  const has_secret = files.includes(SECRET_FILE);
  const note = secretNote(
    new DataFolder(options.data).read(SECRET_FILE),
    env.RUNNEL_SECRET?.trim(),
  );
  print(
    options.json
      ? JSON.stringify({ file, events, has_secret })
      : `Backed up ${events} events to ${file}. ${note}`,
  );
}

function secretNote(stored: string | undefined, given: string | undefined): string {
  const reminder = 'Keep RUNNEL_SECRET too: tokens and sealed values need it.';
  if (!stored) return reminder;
  return given && given !== stored
    ? `It holds the data folder's secret, which is not the one in the environment. ${reminder}`
    : "It holds the instance's secret, so keep it as private as that.";
}

async function* linesOf(broker: Broker, data: string): AsyncGenerator<BackupLine[]> {
  yield [
    { type: 'header', format: BACKUP_FORMAT, version: VERSION, time: new Date().toISOString() },
  ];
  yield* dumpStreams(broker);
  for (const path of filesIn(data)) {
    const base64 = await readFile(join(data, path), 'base64').catch((error: unknown) => {
      // An erasure has removed the file since the folder was listed.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    });
    if (base64 !== undefined) yield [{ type: 'file', path, base64 }];
  }
  yield [{ type: 'end' }];
}

/** The file gets its name only once all of it is on disk. */
async function writeWhole(file: string, text: () => AsyncGenerator<string>): Promise<void> {
  const scratch = `${file}.${process.pid}.part`;
  const interrupted = new AbortController();
  void stopRequested().then(() => {
    interrupted.abort();
  });
  try {
    await pipeline(text, createGzip(), createWriteStream(scratch, { mode: 0o600, flush: true }), {
      signal: interrupted.signal,
    });
    // Unlike a rename, a link never replaces a file. Some file systems have none.
    await link(scratch, file).catch((error: unknown) => {
      if (existsSync(file)) throw error;
      return rename(scratch, file);
    });
  } catch (error) {
    throw interrupted.signal.aborted ? new Error('it was interrupted') : error;
  } finally {
    await rm(scratch, { force: true });
  }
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
      .filter((entry) => entry.isFile() && !entry.name.endsWith('.new'))
      .map(({ parentPath, name }) => relative(data, join(parentPath, name))),
  ];
}
