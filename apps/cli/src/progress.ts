import { SingleBar } from 'cli-progress';
import type { Printing } from './output';

/** Shows a bar on stderr during `work`. Without a terminal it is a line every two seconds, or with `--json` nothing. */
export async function withProgress<Result>(
  what: string,
  total: number,
  { json }: Printing,
  work: (update: (value: number) => void) => Promise<Result>,
): Promise<Result> {
  const bar = new SingleBar({
    format: `${what} {bar} {percentage}% ({value}/{total})`,
    noTTYOutput: !json,
    stream: process.stderr,
  });
  bar.start(total, 0);
  try {
    return await work((value) => {
      bar.update(Math.min(total, value));
    });
  } finally {
    bar.stop();
  }
}
