import { expect, it } from '@jest/globals';
import { MsgHdrsImpl } from '@nats-io/transport-node';
import { eventHeaders } from './event-headers';

const event = { id: 'e', type: 'run.started', time: 't', tenant: 'acme', session_id: 'a\r\nb' };

it('writes headers that the client reads back, with a guard of zero too', () => {
  const read = MsgHdrsImpl.decode(eventHeaders(event, { subject: 'a.>', position: 0 }).encode());
  expect(Object.fromEntries(read.keys().map((name) => [name, read.get(name)]))).toEqual({
    'ce-specversion': '1.0',
    'ce-datacontenttype': 'application/json',
    'ce-id': 'e',
    'ce-type': 'run.started',
    'ce-source': '/runnel/acme/sessions/a~0d~0ab',
    'ce-time': 't',
    traceparent: expect.stringMatching(/^00-[\da-f]{32}-[\da-f]{16}-00$/),
    'Nats-Expected-Last-Subject-Sequence': '0',
    'Nats-Expected-Last-Subject-Sequence-Subject': 'a.>',
  });
});

it('refuses a value that would begin another header', () => {
  expect(() => eventHeaders({ ...event, run_id: 'r\r\nNats-Rollup: all' })).toThrow('ce-subject');
});
