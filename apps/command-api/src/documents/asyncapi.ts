import { Envelope, EVENT_CATALOGUE, MessageDelta, VERSION } from '@runnel/contracts';
import { z } from 'zod';
import { toJsonSchemas } from './json-schemas';

const HEADERS = z.object({
  'ce-specversion': z.literal('1.0'),
  'ce-id': z.string(),
  'ce-type': z.string(),
  'ce-source': z.string(),
  'ce-time': z.string(),
  'ce-datacontenttype': z.literal('application/json'),
  'ce-subject': z.string().optional().describe("The run's id."),
  traceparent: z.string().optional(),
});

const PARAMETERS = {
  tenant: { description: 'The tenant.' },
  id: {
    description:
      "The resource's id, with `~` and the hex of each UTF-8 byte for what is not `[A-Za-z0-9_-]`.",
  },
};

function payloadOf(type: string, data: z.ZodObject, stored: boolean): z.ZodType {
  const envelope = z.object({ ...Envelope.shape, type: z.literal(type) });
  if (!stored) return envelope.extend({ data });
  const sequence = z.int().min(1);
  const refs = z
    .record(z.string(), z.string())
    .describe('Fields of `data` over 256 KiB, as artifact refs.');
  return z.union([envelope.extend({ sequence, data }), envelope.extend({ sequence, refs })]);
}

export function asyncApiDocument(): object {
  const events = [
    ...Object.entries(EVENT_CATALOGUE).flatMap(([kind, catalogue]) =>
      Object.entries(catalogue).map(([type, { data }]) => ({
        type,
        data,
        address: `log.{tenant}.${kind}.{id}.${type}`,
      })),
    ),
    { type: 'message.delta', data: MessageDelta, address: 'live.{tenant}.{id}' },
  ];
  const payloads = events.map(
    ({ type, data }) => [type, payloadOf(type, data, type !== 'message.delta')] as const,
  );
  const { schemas, components } = toJsonSchemas<string>(
    { ...Object.fromEntries(payloads), Headers: HEADERS },
    'draft-07',
  );
  const byType = (make: (event: (typeof events)[number]) => object): object =>
    Object.fromEntries(events.map((event) => [event.type, make(event)]));
  return {
    asyncapi: '3.0.0',
    info: {
      title: 'Runnel events',
      version: VERSION,
      description:
        'Read these subjects through a durable. A plain subscriber listens under `runnel.feed.` instead of `runnel.`.',
    },
    defaultContentType: 'application/json',
    channels: byType(({ type, address }) => ({
      address: `runnel.${address}`,
      parameters: PARAMETERS,
      messages: { event: { $ref: `#/components/messages/${type}` } },
    })),
    operations: byType(({ type }) => ({ action: 'send', channel: { $ref: `#/channels/${type}` } })),
    components: {
      messages: byType(({ type, data }) => ({
        name: type,
        summary: data.description,
        headers: { $ref: '#/components/schemas/Headers' },
        payload: schemas[type],
      })),
      schemas: { ...components, Headers: schemas.Headers },
    },
  };
}
