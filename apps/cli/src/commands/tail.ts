import type { StreamEvent, StreamOptions } from '@runnel/client';
import { ownerOf } from '@runnel/contracts';
import { stopRequested } from '@runnel/host';
import type { Command } from 'commander';
import {
  wholeNumber,
  withClient,
  withConnectOptions,
  wordList,
  type ConnectOptions,
} from '../connect';
import { harmless, print } from '../output';

type TailOptions = ConnectOptions & Pick<StreamOptions, 'after' | 'type'>;

export function addTail(program: Command): void {
  withConnectOptions(program.command('tail <id>'))
    .description('follow a run to its end, or a session until Ctrl-C')
    .option('--after <sequence>', 'start after this event', wholeNumber)
    .option('--type <a,b>', 'only these event types, such as run.*', wordList)
    .action((id: string, options: TailOptions) =>
      withClient(options, async (client) => {
        const target = await (ownerOf('run', id)
          ? client.getRun({ run_id: id })
          : client.getSession({ session_id: id }));
        const show = options.json
          ? (event: StreamEvent) => {
              print(JSON.stringify(event));
            }
          : readable();
        const follow = async (): Promise<void> => {
          for await (const event of client.stream(target, {
            after: options.after,
            type: options.type,
          }))
            show(event);
        };
        await Promise.race([follow(), stopRequested()]);
      }),
    );
}

/** Text as it flows, and a line for each other event. */
function readable(): (event: StreamEvent) => void {
  let midLine = false;
  return (event) => {
    if (event.type === 'message.delta') process.stdout.write(harmless(event.data.text));
    else
      print(
        `${midLine ? '\n' : ''}${event.time} #${event.sequence ?? '-'} ${event.type} ${event.run_id ?? ''}`.trimEnd(),
      );
    midLine = event.type === 'message.delta';
  };
}
