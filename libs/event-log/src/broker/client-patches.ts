// What the NATS client has no option for. Its version is pinned for the sake of these.
import type { ConsumerMessages } from '@nats-io/jetstream';
import { MsgHdrsImpl, type NatsConnection } from '@nats-io/transport-node';

const decodeStrictly = MsgHdrsImpl.decode.bind(MsgHdrsImpl);
const PLAIN_START = 'NATS/1.0\r\n';

/** The client checks each name that it reads against all the others, which is most of a replay's cost. */
export function decodeHeaders(bytes: Uint8Array): MsgHdrsImpl {
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();
  if (!text.startsWith(PLAIN_START)) return decodeStrictly(bytes);
  const result = new MsgHdrsImpl();
  for (const line of text.slice(PLAIN_START.length).split('\r\n')) {
    const colon = line.indexOf(':');
    if (colon < 0) continue;
    const name = line.slice(0, colon);
    const value = line.slice(colon + 1).trim();
    const values = result.headers.get(name);
    if (values) values.push(value);
    else result.headers.set(name, [value]);
  }
  return result;
}

/** Sets the size of a running consumer's next pulls, to no less than it began with. Starting anew would drop what is on its way. */
export function resizePulls(messages: ConsumerMessages, size: number): void {
  (messages as unknown as { opts: { max_messages: number } }).opts.max_messages = size;
}

export function patchClient(nats: NatsConnection): void {
  MsgHdrsImpl.decode = decodeHeaders;
  coalesceWrites(nats);
}

/**
 * The client writes to its socket after every callback, and under load those system calls cost more
 * than all else. This has it write once for each turn of the event loop.
 */
function coalesceWrites(nats: NatsConnection): void {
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
