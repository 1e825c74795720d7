import { InvalidArgumentError, type Command } from 'commander';
import { DEFAULT_LISTENING, type Listening } from './service';

export interface ServeOptions extends Listening {
  config?: string;
  model?: string;
  json?: boolean;
}

export function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('A port is a number from 0 to 65535.');
}

export function withConfigOptions(command: Command): Command {
  return command
    .option('--config <file>', 'the configuration file (default: runnel.yaml, if it exists)')
    .option('--model <provider/model>', 'such as anthropic/…, openai/… or ollama/…');
}

/** The flags of every command that listens. */
export function withServeOptions(command: Command): Command {
  return withConfigOptions(
    command
      .option(
        '--port <port>',
        'the HTTP port; 0 picks a free one',
        parsePort,
        DEFAULT_LISTENING.port,
      )
      .option(
        '--grpc-port <port>',
        'the gRPC port; 0 picks a free one',
        parsePort,
        DEFAULT_LISTENING.grpcPort,
      )
      .option('--host <host>', 'the address to listen on', DEFAULT_LISTENING.host),
  ).option('--json', 'when ready, print one line of JSON');
}
