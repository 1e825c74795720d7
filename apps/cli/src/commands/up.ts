import { createClient } from '@runnel/client';
import { parsePort, stopRequested, withServeOptions } from '@runnel/host';
import { announceCatchUp, Instance, type Running, type UpOptions } from '@runnel/server';
import type { Command } from 'commander';
import { dataOption } from '../connect';
import { print } from '../output';
import { consoleLink } from './console';

export function addUp(program: Command): void {
  withServeOptions(program.command('up', { isDefault: true }))
    .description('start NATS, Postgres and every service (the default command)')
    .addOption(dataOption())
    .option(
      '--nats-port <port>',
      "the embedded NATS's port (default: the last one used)",
      parsePort,
    )
    .option('--ephemeral', 'keep nothing')
    .option('--split', 'run each service as its own process')
    .allowExcessArguments()
    .action(async (options: UpOptions, command: Command) => {
      const [unknown] = command.args;
      if (unknown) command.error(`error: unknown command '${unknown}'; "runnel --help" lists them`);
      await up(options);
    });
}

async function up(options: UpOptions): Promise<void> {
  const stopping = stopRequested();
  const instance = new Instance();
  const running = await instance.start({ ...options, ownsProcess: true }, process.env);
  for (const notice of instance.notices) process.stderr.write(`${notice}\n`);
  print(options.json ? JSON.stringify(running) : await welcome(running));
  const stopped = new AbortController();
  if (instance.backfill) void announceCatchUp(instance.backfill, stopped.signal);
  await stopping;
  stopped.abort();
  await instance.stop();
}

async function welcome({ url, grpc, api_key }: Running): Promise<string> {
  const link = await consoleLink(createClient({ url, key: api_key }), url);
  return `
Runnel is up.

  URL       ${url}
  API key   ${api_key}
  API docs  ${url}/docs
  gRPC      ${grpc}

Open the console:
  ${link}

Stream an answer:

  curl -sN ${url}/v1/runs -H 'Authorization: Bearer ${api_key}' -H 'Accept: text/event-stream' -H 'Content-Type: application/json' -d '{"input":"Hello"}'

Ctrl-C stops it.`;
}
