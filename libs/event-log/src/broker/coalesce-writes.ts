import type { NatsConnection } from '@nats-io/transport-node';

/**
 * The client writes to its socket after every callback, and under load those system calls cost more
 * than all else. This has it write once for each turn of the event loop. It has no option for that.
 */
export function coalesceWrites(nats: NatsConnection): void {
  const { protocol } = nats as unknown as { protocol: { flushPending(): void } };
  const flush = protocol.flushPending.bind(protocol);
  let due: NodeJS.Immediate | undefined;
  protocol.flushPending = (): void => {
    due ??= setImmediate(() => {
      due = undefined;
      flush();
    });
  };
}
