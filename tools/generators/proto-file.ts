import { OPERATION_LIST } from '@runnel/contracts';
import { apiSchemas } from '@runnel/command-api/documents';
import {
  propertiesOf,
  refName,
  resourceField,
  type JsonSchema,
} from '@runnel/command-api/documents';
import { GRPC_PACKAGE, GRPC_SERVICE, STREAM_RPC } from '@runnel/command-api/documents';
import { CLEAR_FIELD, EMPTY_FIELD, LIST_SUFFIX } from '@runnel/command-api/documents';
import { choicesOf, pascalCase } from './schema-shapes';

interface Field {
  name: string;
  type: string;
  comment?: string;
}

const SCALARS: Record<string, string> = {
  string: 'string',
  boolean: 'bool',
  integer: 'int64',
  number: 'double',
};
const STRUCT = 'google.protobuf.Struct';
const VALUE = 'google.protobuf.Value';

/** Collects the messages that the API's schemas need. */
class Messages {
  readonly all = new Map<string, Field[]>();

  constructor(private readonly components: Record<string, JsonSchema>) {}

  /** The variants of a union become one message, told apart by their `type`. */
  define(name: string, schema: JsonSchema): string {
    if (this.all.has(name)) return name;
    const fields: Field[] = [];
    this.all.set(name, fields);
    for (const variant of choicesOf(schema)) {
      for (const [field, property] of propertiesOf(variant)) {
        const always = variant === schema && (schema.required?.includes(field) ?? false);
        if (!fields.some((known) => known.name === field))
          fields.push(...this.fieldsFor(name, field, property, always));
      }
    }
    return name;
  }

  holdsList(name: string): boolean {
    return (this.all.get(name) ?? []).some(
      (field) =>
        field.name !== CLEAR_FIELD &&
        !field.name.endsWith(LIST_SUFFIX) &&
        (field.type.startsWith('repeated') || this.holdsList(field.type)),
    );
  }

  private fieldsFor(owner: string, name: string, schema: JsonSchema, required: boolean): Field[] {
    const all = choicesOf(schema);
    const choices = all.filter((choice) => choice.type !== 'null');
    const [first = {}, second] = choices;
    const typeName = owner.replace(/Request$|Response$/, '') + pascalCase(name);
    if (choices.length === 2 && first.type === 'string' && second?.type === 'array') {
      return [
        { name, type: 'optional string', comment: `Set this or \`${name}${LIST_SUFFIX}\`.` },
        { name: name + LIST_SUFFIX, type: this.typeOf(second, typeName) },
      ];
    }
    const type = choices.length === 1 ? this.typeOf(first, typeName) : VALUE;
    const optional = /^[a-z]\w+$/.test(type) && !(required && all.length === 1);
    const values = first.enum && choices.length === 1 ? `One of: ${first.enum.join(', ')}.` : '';
    const comment = [schema.description, values].filter(Boolean).join(' ');
    return [{ name, type: optional ? `optional ${type}` : type, comment }];
  }

  private typeOf(schema: JsonSchema, nameIfAnonymous: string): string {
    const named = refName(schema);
    if (named) return this.define(named, this.components[named] ?? {});
    if (schema.type === 'array')
      return `repeated ${this.typeOf(schema.items as JsonSchema, nameIfAnonymous)}`;
    if (schema.properties) return this.define(nameIfAnonymous, schema);
    if (schema.type === 'object') {
      return (schema.additionalProperties as JsonSchema).type === 'string'
        ? 'map<string, string>'
        : STRUCT;
    }
    return schema.contentEncoding === 'base64' ? 'bytes' : (SCALARS[String(schema.type)] ?? VALUE);
  }
}

/** A field keeps the number that it has in the previous file, and no number is used twice. */
function renderMessage(name: string, fields: Field[], previous: string): string {
  const old = new RegExp(`^message ${name} \\{([^]*?)^\\}`, 'm').exec(previous)?.[1] ?? '';
  const numbers = new Map(
    Array.from(old.matchAll(/(\w+) = (\d+);/g), ([, field, n]) => [field, Number(n)]),
  );
  const retired = Array.from(old.matchAll(/reserved (\d+);/g), ([, n]) => Number(n));
  let last = Math.max(0, ...numbers.values(), ...retired);
  for (const [field, n] of numbers) if (!fields.some((one) => one.name === field)) retired.push(n);
  // A field that is no longer required keeps its presence, which generated code depends on.
  const typeOf = ({ name: field, type }: Field): string => {
    const plain = type.replace(/^optional /, '');
    return old.includes(`\n  ${plain} ${field} = `) ? plain : type;
  };
  const lines = fields
    .map((field) => ({ ...field, type: typeOf(field) }))
    .flatMap(({ name: field, type, comment }) => [
      ...(comment ? [`  // ${comment}`] : []),
      `  ${type} ${field} = ${numbers.get(field) ?? ++last};`,
    ]);
  return [`message ${name} {`, ...retired.map((n) => `  reserved ${n};`), ...lines, '}'].join('\n');
}

export function protoFile(previous: string): string {
  const { schemas, components } = apiSchemas();
  const messages = new Messages(components);
  const rpcs = OPERATION_LIST.map(([name, { summary, method, output }]) => {
    messages.define(`${name}Request`, schemas[`${name}Request`] ?? {});
    if (
      method === 'PATCH' ||
      messages.all.get(`${name}Request`)?.some((one) => one.name === 'workspace')
    ) {
      const comment = 'The fields to set to null, with dots for nested ones.';
      messages.all
        .get(`${name}Request`)
        ?.push({ name: CLEAR_FIELD, type: 'repeated string', comment });
    }
    if (method !== 'GET' && messages.holdsList(`${name}Request`)) {
      const comment =
        'The lists to set to empty, which protobuf would drop, such as `tools` or `policies.0.allow_tools`.';
      messages.all
        .get(`${name}Request`)
        ?.push({ name: EMPTY_FIELD, type: 'repeated string', comment });
    }
    const response = schemas[`${name}Response`] ?? {};
    const wrapper = resourceField(output);
    messages.define(
      `${name}Response`,
      wrapper ? { properties: { [wrapper]: response } } : response,
    );
    return `  // ${summary}\n  rpc ${name}(${name}Request) returns (${name}Response);`;
  });
  for (const name of [`${STREAM_RPC}Request`, `${STREAM_RPC}Response`])
    messages.define(name, schemas[name] ?? {});
  const service = [
    `service ${GRPC_SERVICE} {`,
    ...rpcs,
    '  // Follow a session, or with `run_id` alone one run to its end.',
    `  rpc ${STREAM_RPC}(${STREAM_RPC}Request) returns (stream ${STREAM_RPC}Response);`,
    '}',
  ];
  const blocks = [
    '// Made by "npm run generate" from the schemas in libs/contracts.\nsyntax = "proto3";',
    `package ${GRPC_PACKAGE};`,
    'import "google/protobuf/struct.proto";',
    service.join('\n'),
    ...[...messages.all].map(([name, fields]) => renderMessage(name, fields, previous)),
  ];
  return `${blocks.join('\n\n')}\n`;
}
