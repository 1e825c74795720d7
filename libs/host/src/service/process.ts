import { messageOf, RunnelError, StartupError } from '@runnel/contracts';
import type { Host } from './host';
import { harmless } from './terminal';

/** Resolves when the process is asked to stop, or the process that started it is gone. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    // The listeners stay: one Ctrl-C arrives from the terminal, npm and the launcher alike.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) {
      process.on(signal, () => {
        resolve();
      });
    }
  });
}

/** Runs a command to its end, then exits. An expected failure is one line, and only a bug has a stack. */
export async function runToExit(main: () => Promise<unknown>): Promise<never> {
  // A reader that has gone, as after `| head`, is no failure.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  try {
    await main();
  } catch (error) {
    const expected = error instanceof StartupError || error instanceof RunnelError;
    const text = expected
      ? error.message.replace(/\s*\n\s*/g, ' ')
      : ((error as Error).stack ?? messageOf(error));
    process.stderr.write(`runnel: ${harmless(text)}\n`);
    process.exitCode = 1;
  }
  const flushed = [process.stdout, process.stderr].map(
    (stream) => new Promise((done) => stream.write('', done)),
  );
  await Promise.all(flushed);
  process.exit();
}

/** A promise that an extension leaves to fail must not end a process that serves everyone. */
export function outliveStrayRejections({ settings, logger }: Host): void {
  if (settings.get().extensions === undefined) return;
  process.on('unhandledRejection', (err) => {
    logger.error({ err }, 'a promise was rejected, and nothing handled that');
  });
}
