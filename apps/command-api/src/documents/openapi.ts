import {
  OPERATION_LIST,
  placeOf,
  STARTS_STREAM,
  USER_ACCESS,
  VERSION,
  type Operation,
  type OperationName,
} from '@runnel/contracts';
import { apiSchemas } from './api-schemas';
import { propertiesOf, REF_PREFIX, type JsonSchema } from './json-schemas';

const USER_TOKENS = {
  all: ', or a user token',
  ordinary: ', or a user token that is not strict',
  none: '',
};

const PROBLEM = {
  description: 'A refusal, with a stable `code`.',
  content: { 'application/problem+json': { schema: { $ref: `${REF_PREFIX}Problem` } } },
};

const IDEMPOTENCY_KEY = {
  name: 'Idempotency-Key',
  in: 'header',
  description: 'The same key and body give the same resource.',
  schema: { type: 'string', minLength: 1, maxLength: 255 },
};

function parameter(name: string, place: string, { description, ...schema }: JsonSchema): object {
  const list = schema.type === 'array' && { explode: false };
  return { name, in: place, required: place === 'path', description, schema, ...list };
}

function operationObject(
  name: OperationName,
  operation: Operation,
  input: JsonSchema,
  output?: JsonSchema,
): object {
  const fields = Object.groupBy(propertiesOf(input), ([field]) => placeOf(operation, field));
  const required = input.required?.filter((field) => placeOf(operation, field) === 'body') ?? [];
  const body = { ...input, properties: Object.fromEntries(fields.body ?? []), required };
  const content = operation.isBytes ? { '*/*': {} } : { 'application/json': { schema: output } };
  return {
    operationId: name,
    summary: operation.summary,
    description: `Needs the \`${operation.scope}\` scope${USER_TOKENS[USER_ACCESS[name]?.[0] ?? 'none']}.`,
    tags: [operation.path.split('/')[2]],
    parameters: [
      ...(fields.path ?? []).map(([field, schema]) => parameter(field, 'path', schema)),
      ...(fields.query ?? []).map(([field, schema]) => parameter(field, 'query', schema)),
      ...(operation.keyed ? [IDEMPOTENCY_KEY] : []),
    ],
    ...(fields.body && {
      requestBody: {
        required: required.length > 0,
        content: { 'application/json': { schema: body } },
      },
    }),
    responses: {
      ...Object.fromEntries(
        (operation.statuses ?? [200]).map((status) => [status, { description: 'Done.', content }]),
      ),
      ...(STARTS_STREAM.includes(name) && {
        200: {
          description: "With `Accept: text/event-stream`, the run's stream.",
          headers: {
            Location: { description: 'The URL that resumes it.', schema: { type: 'string' } },
          },
          content: { 'text/event-stream': { schema: { type: 'string' } } },
        },
      }),
      default: PROBLEM,
    },
  };
}

function streamPath(kind: 'run' | 'session', request: JsonSchema): object {
  const fields = propertiesOf(request).filter(([field]) => field !== 'session_id');
  const filters = fields.filter(([field]) => field !== `${kind}_id`);
  const text = { type: 'string' } as const;
  return {
    get: {
      operationId: kind === 'run' ? 'StreamRun' : 'StreamSession',
      summary: `Follow a ${kind}, as server-sent events or over a WebSocket. The gateway serves this.`,
      tags: ['streams'],
      parameters: [
        parameter(`${kind}_id`, 'path', text),
        ...filters.map(([field, schema]) => parameter(field, 'query', schema)),
        parameter('token', 'query', { ...text, description: 'A stream token or a user token.' }),
        parameter('Last-Event-ID', 'header', { ...text, description: 'A cursor.' }),
      ],
      responses: {
        200: {
          description: 'Each `data:` line is an Event.',
          content: { 'text/event-stream': { schema: text } },
        },
        ...(kind === 'run' && { 204: { description: 'The cursor is past the end of the run.' } }),
        default: PROBLEM,
      },
    },
  };
}

export function openApiDocument(): object {
  const { schemas, components } = apiSchemas();
  const paths: Record<string, object> = {};
  for (const [name, operation] of OPERATION_LIST) {
    const described = operationObject(
      name,
      operation,
      schemas[`${name}Request`] ?? {},
      schemas[`${name}Response`],
    );
    paths[operation.path] = {
      ...paths[operation.path],
      [operation.method.toLowerCase()]: described,
    };
  }
  for (const kind of ['run', 'session'] as const) {
    paths[`/v1/${kind}s/{${kind}_id}/stream`] = streamPath(kind, schemas.StreamEventsRequest ?? {});
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Runnel', version: VERSION, license: { name: 'MIT', identifier: 'MIT' } },
    security: [{ bearer: [] }],
    paths,
    components: {
      schemas: components,
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
    },
  };
}
