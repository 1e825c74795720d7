import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it } from '@jest/globals';
import { answerClientError } from './client-errors';

it('closes a connection that has asked nothing in silence, and tells one that is slow', async () => {
  const server = createServer({ headersTimeout: 500, connectionsCheckingInterval: 50 });
  await once(server.on('clientError', answerClientError).listen(0, '127.0.0.1'), 'listening');
  const [spare, slow] = [0, 1].map(() => connect(server.address().port, '127.0.0.1'));
  slow.write('GET / HTTP/1.1\r\n');
  expect(await Promise.all([text(spare), text(slow)]).finally(() => server.close())).toEqual([
    '',
    expect.stringContaining('took too long to arrive'),
  ]);
});
