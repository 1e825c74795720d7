import { expect, it } from '@jest/globals';
import { Supervised } from './supervised';

const child = (script) =>
  new Supervised({
    name: 'slow',
    command: '/bin/sh',
    args: ['-c', script],
    options: { env: {} },
    ready: /ready/,
    stopSignal: 'SIGKILL',
    patienceMs: 500,
  });

it('waits for a child that is at work on its start, however long that takes', async () => {
  const slow = await child(
    'trap "echo ready" USR1; (sleep 1.7; kill -USR1 $$) & while :; do :; done',
  ).start();
  await slow.stop();
  expect(slow.readyLine).toBe('ready');
});

it('gives up on one that does nothing', async () => {
  await expect(child('exec sleep 30').start()).rejects.toThrow('slow did not start');
});
