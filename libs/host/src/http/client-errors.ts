import type { Socket } from 'node:net';
import { RunnelError } from '@runnel/contracts';
import { problemHeaders, problemOf } from './problem';

const DETAILS: Record<string, string> = {
  HPE_HEADER_OVERFLOW: 'The URL and the headers are over 16 KiB. Send less.',
  ERR_HTTP_REQUEST_TIMEOUT: 'The request took too long to arrive. Send it again.',
};

/** Answers a request that Node's parser has refused, and that therefore has no route. */
export function answerClientError({ code = '' }: { code?: string }, socket: Socket): void {
  // A client's spare connection has asked nothing. An answer on it would be taken for that of its next request.
  if (socket.bytesRead === 0) {
    socket.destroy();
    return;
  }
  const refusal = new RunnelError(
    'invalid_request',
    DETAILS[code] ?? 'The request is not valid HTTP.',
  );
  const problem = problemOf(refusal);
  const body = JSON.stringify(problem);
  const headers = {
    ...problemHeaders(problem),
    'content-length': body.length,
    connection: 'close',
  };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  if (socket.writable && code !== 'ECONNRESET')
    socket.write(`HTTP/1.1 ${problem.status} ${problem.title}\r\n${lines.join('')}\r\n${body}`);
  socket.destroy();
}
