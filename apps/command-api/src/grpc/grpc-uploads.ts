import type { ServerHttp2Stream } from 'node:http2';
import { ServerInterceptingCall, type Metadata, type ServerInterceptor } from '@grpc/grpc-js';
import type { Refusals } from '@runnel/access';
import { releaseSoon, SMALL_BODY_BYTES, untilClosed, type Uploads } from '@runnel/api';
import { toRefusal, type Logger } from '@runnel/host';
import { grpcError } from './grpc-status';

/**
 * Lets a large message arrive on the same terms as a large HTTP body. grpc-js gathers a message
 * whole before any handler sees it, and gives no hook before that, so this reaches for the call's
 * stream. Its version is pinned.
 */
export function uploadInterceptor(
  uploads: Uploads,
  refusals: Refusals,
  logger: Logger,
): ServerInterceptor {
  return ({ path }, call) => {
    const { stream, metadata } = call as unknown as {
      stream: ServerHttp2Stream;
      metadata: Metadata;
    };
    let received = 0;
    let declared = 0;
    const admit = async (bytes: number): Promise<void> => {
      const done = untilClosed(stream);
      stream.once('end', () => {
        releaseSoon(done);
      });
      stream.pause();
      try {
        await uploads.admit((name) => metadata.get(name)[0]?.toString(), bytes, done.signal);
        stream.resume();
      } catch (error) {
        call.sendStatus(grpcError(toRefusal(error, logger)));
        await refusals.record(path.slice(path.lastIndexOf('/') + 1), error, undefined);
      }
    };
    const count = (chunk: Buffer): void => {
      // A message begins with a flag and its length.
      if (received === 0) declared = chunk.length >= 5 ? chunk.readUInt32BE(1) : Infinity;
      received += chunk.length;
      if (received <= SMALL_BODY_BYTES) return;
      stream.off('data', count);
      void admit(received > declared + 5 ? Infinity : declared);
    };
    stream.on('data', count);
    return new ServerInterceptingCall(call);
  };
}
