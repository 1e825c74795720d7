import {
  MessageDelta,
  OPERATION_LIST,
  placeOf,
  RUN_EVENTS,
  SESSION_EVENTS,
} from '@runnel/contracts';
import { apiSchemas } from '../documents/api-schemas';
import { propertiesOf, refName, toJsonSchemas, type JsonSchema } from '../documents/json-schemas';
import { choicesOf } from './schema-shapes';

function typeOf(schema: JsonSchema): string {
  const choices = choicesOf(schema);
  if (choices.length > 1) return choices.map(typeOf).join(' | ');
  const literals = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (literals) return literals.map((value) => JSON.stringify(value)).join(' | ');
  if (schema.type === 'array') return `(${typeOf(schema.items as JsonSchema)})[]`;
  if (schema.properties) return objectType(schema);
  if (schema.type === 'object')
    return `Record<string, ${typeOf(schema.additionalProperties as JsonSchema)}>`;
  return (
    refName(schema) ?? (schema.type === 'integer' ? 'number' : String(schema.type ?? 'unknown'))
  );
}

function objectType(schema: JsonSchema): string {
  const fields = propertiesOf(schema).map(([name, field]) => {
    const comment = field.description ? `/** ${field.description} */\n` : '';
    return `${comment}${JSON.stringify(name)}${schema.required?.includes(name) ? '' : '?'}: ${typeOf(field)};`;
  });
  return fields.length > 0 ? `{\n${fields.join('\n')}\n}` : 'Record<string, never>';
}

/** The client's types and routes, so that it needs neither zod nor the server's code. */
export function clientApi(): string {
  const api = apiSchemas();
  const events = toJsonSchemas({ ...SESSION_EVENTS, ...RUN_EVENTS, 'message.delta': MessageDelta });
  const named = Object.entries({ ...api.components, ...events.components });
  const operations = OPERATION_LIST.map(([name, { summary }]) => {
    const [input = {}, output = {}] = [
      api.schemas[`${name}Request`],
      api.schemas[`${name}Response`],
    ];
    return `/** ${summary} */\n${name}: { input: ${typeOf(input)}; output: ${typeOf(output)} };`;
  });
  const routes = OPERATION_LIST.map(([name, operation]) => {
    const { method, path, keyed = false } = operation;
    const query = Object.keys(operation.input.shape).filter(
      (field) => placeOf(operation, field) === 'query',
    );
    return `${name}: ${JSON.stringify({ method, path, query, keyed })},`;
  });
  const eventData = Object.entries(events.schemas).map(
    ([type, data]) => `'${type}': ${typeOf(data)};`,
  );
  return [
    '// Made by "npm run generate" from the schemas in libs/contracts.',
    ...named.map(([name, schema]) => `export type ${name} = ${typeOf(schema)};`),
    `export interface EventData {\n${eventData.join('\n')}\n}`,
    `export interface Operations {\n${operations.join('\n')}\n}`,
    `export const ROUTES = {\n${routes.join('\n')}\n} as const;`,
  ].join('\n\n');
}
