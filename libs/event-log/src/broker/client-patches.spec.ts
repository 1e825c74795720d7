import { expect, it } from '@jest/globals';
import { MsgHdrsImpl } from '@nats-io/transport-node';
import { decodeHeaders } from './client-patches';

it.each([
  'NATS/1.0\r\nce-time: 12:30:00\r\nTwice: a\r\nTwice:b \r\nEmpty: \r\nText: é\r\n\r\n',
  'NATS/1.0 204 EOB\r\nNats-Num-Pending: 0\r\n\r\n',
  'NATS/1.0\r\n\r\n',
])('reads the headers %j as the client itself does', (text) => {
  const bytes = Buffer.from(`MSG${text}body`).subarray(3, -4);
  expect(decodeHeaders(bytes)).toEqual(MsgHdrsImpl.decode(bytes));
});
