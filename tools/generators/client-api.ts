import {
  apiSchemas,
  propertiesOf,
  refName,
  toJsonSchemas,
  type JsonSchema,
} from '@runnel/command-api/documents';
import { EVENT_CATALOGUE, MessageDelta, OPERATION_LIST, placeOf } from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { compile } from 'json-schema-to-typescript';
import { choicesOf } from './schema-shapes';

const MADE_BY = '// Made by "npm run generate" from the schemas in libs/contracts.';

/** What the client's hand-written files export. */
const OWN_EXPORTS = `export { RunnelChatTransport, type ChatPage, type ChatTransportOptions } from './chat-transport';
export { createClient, type Client } from './client';
export type { CallOptions, ClientOptions, Input, OperationName, Output } from './connection';
export { RunnelApiError } from './errors';
export { LiveMessages } from './live-messages';
export type { StreamEvent, StreamOptions } from './stream';`;

const INTERFACES = ['EventData', 'Operations'];

/** The name of a schema's type, where there is a shorter one than the compiler would write out. */
function shortTypeOf(schema: JsonSchema): string | undefined {
  if (typeof schema.$ref === 'string') return refName(schema);
  if (Object.keys(schema).join() === 'description') return 'unknown';
  if (schema.type !== 'object') return undefined;
  if (schema.properties)
    return propertiesOf(schema).length === 0 ? 'Record<string, never>' : undefined;
  const values = choicesOf(schema.additionalProperties as JsonSchema).map(
    ({ type = 'unknown', tsType = type }) => String(tsType),
  );
  return `Record<string, ${values.join(' | ')}>`;
}

function forCompiler(key: string, value: unknown): unknown {
  if ((key === 'minItems' || key === 'maxItems') && typeof value === 'number') return undefined;
  // One flat union reads better than nested ones.
  if (key === 'anyOf')
    return (value as JsonSchema[]).flatMap(
      (choice) => choice.enum?.map((one) => ({ const: one })) ?? choice,
    );
  const tsType = key !== 'properties' && isObject(value) && shortTypeOf(value);
  return tsType ? { tsType, description: value.description } : value;
}

async function declaration(name: string, schema: JsonSchema): Promise<string> {
  const prepared = JSON.parse(JSON.stringify(schema), forCompiler) as object;
  const options = { additionalProperties: false, bannerComment: '', format: false };
  const text = (await compile({ ...prepared, description: undefined }, name, options)).replace(
    /\/\*\*\n \* (.*)\n \*\//g,
    '/** $1 */',
  );
  // Unlike an interface, a type can be passed where any JSON object is wanted.
  return INTERFACES.includes(name) ? text : text.replace(`interface ${name} `, `type ${name} = `);
}

const objectOf = (properties: Record<string, JsonSchema>, description?: string): JsonSchema => ({
  type: 'object',
  description,
  properties,
  required: Object.keys(properties),
});

/** The client's types and routes, so that it needs neither zod nor the server's code. */
export async function clientApi(): Promise<{ api: string; index: string }> {
  const api = apiSchemas();
  const stored = Object.entries(EVENT_CATALOGUE.session).map(
    ([type, { data }]) => [type, data] as const,
  );
  const events = toJsonSchemas({ ...Object.fromEntries(stored), 'message.delta': MessageDelta });
  const operations = OPERATION_LIST.map(([name, { summary }]) => {
    const { [`${name}Request`]: input = {}, [`${name}Response`]: output = {} } = api.schemas;
    return [name, objectOf({ input, output }, summary)] as const;
  });
  const eventData = Object.entries(events.schemas).map(
    ([type, { description: _text, ...data }]) => [type, data] as const,
  );
  const types = {
    ...api.components,
    ...events.components,
    EventData: objectOf(Object.fromEntries(eventData)),
    Operations: objectOf(Object.fromEntries(operations)),
  };
  const routes = OPERATION_LIST.map(([name, operation]) => {
    const { method, path, keyed = false } = operation;
    const query = Object.keys(operation.input.shape).filter(
      (field) => placeOf(operation, field) === 'query',
    );
    return `${name}: ${JSON.stringify({ method, path, query, keyed })},`;
  });
  const declarations = await Promise.all(
    Object.entries(types).map(([name, schema]) => declaration(name, schema)),
  );
  // The client has an `Output` of its own.
  const names = [...Object.keys(types), 'ROUTES']
    .filter((name) => name !== 'Output')
    .sort()
    .join(', ');
  return {
    api: [
      MADE_BY,
      ...declarations,
      `export const ROUTES = {\n${routes.join('\n')}\n} as const;`,
    ].join('\n\n'),
    index: `${MADE_BY}\n${OWN_EXPORTS}\nexport type { ${names} } from './generated/api';`,
  };
}
