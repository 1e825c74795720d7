import {
  createReadStream,
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { consumerIssuer, Keyring, newSecret } from '@runnel/access';
import { messageOf, StartupError } from '@runnel/contracts';
import { findNatsServer, startNats } from '@runnel/embedded';
import { BACKUP_FORMAT, Broker, StreamLoader, type BackupLine } from '@runnel/event-log';
import { createLogger, stopRequested } from '@runnel/host';
import { DataFolder, loadSettings, lock, type ServerOptions } from '@runnel/server';
import { RestoredWebhooks } from '@runnel/webhooks';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { print, type Printing } from '../output';
import { withProgress } from '../progress';

export function addRestore(program: Command): void {
  program
    .command('restore')
    .description(
      'load a backup into an empty data folder, and into the NATS at NATS_URL if that is set',
    )
    .argument('<file>', 'what "runnel backup" made')
    .addOption(dataOption())
    .option('--config <file>', 'the configuration file, for log.replicas')
    .option('--json', 'print JSON')
    .action(restore);
}

async function restore(
  file: string,
  { data, config, json }: ServerOptions & Printing,
): Promise<void> {
  if (existsSync(data) && readdirSync(data).length > 0)
    throw new StartupError(`${data} is not empty; restore into a new folder with --data`);
  const { env } = process;
  const replicas = env.NATS_URL
    ? loadSettings({ env, config, needsKeys: false }).get().log.replicas
    : 1;
  const folder = DataFolder.create(data);
  let events: number;
  try {
    await using cleanups = new AsyncDisposableStack();
    cleanups.defer(await lock(folder.path));
    const broker = await Broker.connect(
      env.NATS_URL ?? (await startOwnNats(folder, cleanups)),
      'runnel-restore',
      createLogger('error'),
    );
    cleanups.defer(() => broker.close());
    const loader = new StreamLoader(broker, replicas);
    events = await withProgress('Restoring', statSync(file).size, { json }, (update) =>
      load(linesOf(file, update), loader, broker, folder.path),
    );
  } catch (error) {
    for (const name of readdirSync(data)) rmSync(join(data, name), { recursive: true });
    throw new StartupError(`cannot restore ${file}: ${messageOf(error)}`);
  }
  const next = env.NATS_URL
    ? 'Run "runnel rebuild", then start the services.'
    : `Start it with "runnel up --data ${data}".`;
  print(json ? JSON.stringify({ data, events }) : `Restored ${events} events. ${next}`);
}

/** This server flushes only when it stops, and nobody else logs in meanwhile. */
async function startOwnNats(folder: DataFolder, cleanups: AsyncDisposableStack): Promise<string> {
  const server = await startNats({
    binary: await findNatsServer(process.env, (line) => process.stderr.write(`${line}\n`)),
    folder: join(folder.path, 'nats'),
    password: folder.identity().nats_password,
    issuer: consumerIssuer(Keyring.fromEnvironment({ RUNNEL_SECRET: newSecret() })).getPublicKey(),
    flush: false,
  });
  cleanups.defer(() => server.process.stop());
  return server.url;
}

async function load(
  lines: AsyncIterable<BackupLine>,
  loader: StreamLoader,
  broker: Broker,
  folder: string,
): Promise<number> {
  const webhooks = new RestoredWebhooks();
  let isInterrupted = false as boolean;
  void stopRequested().then(() => (isInterrupted = true));
  try {
    for await (const line of lines) {
      if (isInterrupted) throw new Error('it was interrupted');
      webhooks.note(line);
      if (line.type === 'stream') await loader.addStream(line.config);
      if (line.type === 'message') await loader.addMessage(line);
      if (line.type === 'consumer') await loader.addConsumer(line.config);
      if (line.type === 'file') writeInside(folder, line.path, line.base64);
    }
    await loader.finish();
    await webhooks.abandonPending(broker);
    return loader.events;
  } catch (error) {
    await loader.undo();
    throw error;
  }
}

/** Unlike `readline`, which queues a thousand lines of any size, this reads only as fast as it is asked. */
async function* splitLines(input: AsyncIterable<string>): AsyncGenerator<string> {
  let start = '';
  for await (const chunk of input) {
    const lines = chunk.split('\n');
    lines[0] = start + (lines[0] ?? '');
    start = lines.pop() ?? '';
    yield* lines;
  }
  if (start) yield start;
}

async function* linesOf(file: string, onRead: (bytes: number) => void): AsyncGenerator<BackupLine> {
  const source = createReadStream(file);
  const input = pipeline(source, createGunzip(), () => undefined).setEncoding('utf8');
  source.on('data', () => {
    onRead(source.bytesRead);
  });
  let line: BackupLine | undefined;
  try {
    for await (const text of splitLines(input)) {
      const isFirst = !line;
      line = JSON.parse(text) as BackupLine;
      if (isFirst && line.type !== 'header') throw new Error('it has no header');
      if (line.type === 'header' && line.format > BACKUP_FORMAT)
        throw new StartupError(`Runnel ${line.version} made it, so upgrade first`);
      yield line;
    }
    if (line?.type !== 'end') throw new Error('its end is missing');
  } catch (error) {
    if (error instanceof StartupError || (error as NodeJS.ErrnoException).syscall) throw error;
    throw new Error(`it is not a whole backup (${messageOf(error)})`, { cause: error });
  }
}

function writeInside(folder: string, path: string, base64: string): void {
  const target = resolve(folder, path);
  if (!target.startsWith(folder + sep))
    throw new Error(`it names a file outside the data folder: ${path}`);
  mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
  writeFileSync(target, base64, { encoding: 'base64', mode: 0o600, flush: true });
}
