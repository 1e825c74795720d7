import { fromBinary, fromJson, ScalarType, toBinary, toJson } from '@bufbuild/protobuf';
import type { DescField, DescMessage, JsonValue } from '@bufbuild/protobuf';
import { messageOf, RunnelError, type JsonObject } from '@runnel/contracts';
import { isObject } from '@runnel/domain';

/** Where JSON takes a string or a list, the .proto has `x` and `x_list`. */
export const LIST_SUFFIX = '_list';
/** Protobuf has no null, so a patch names the fields that it clears here. */
export const CLEAR_FIELD = 'clear_fields';

/** A request message as the JSON that HTTP would have carried. */
export function decodeRequest(type: DescMessage, bytes: Uint8Array): JsonObject {
  let json: JsonValue;
  try {
    json = toJson(type, fromBinary(type, bytes), { useProtoFieldName: true });
  } catch (error) {
    throw new RunnelError(
      'invalid_request',
      `The message is not a valid ${type.name}: ${messageOf(error)}`,
    );
  }
  const { [CLEAR_FIELD]: cleared = [], ...input } = asHttpJson(type, json as JsonObject);
  for (const path of cleared as string[]) clear(input, path.split('.'));
  return input;
}

export function encodeResponse(type: DescMessage, output: object, wrapIn?: string): Buffer {
  // The round trip drops undefined fields, which protobuf's reader refuses.
  const json = JSON.parse(JSON.stringify(wrapIn ? { [wrapIn]: output } : output)) as JsonValue;
  const bytes = toBinary(type, fromJson(type, json, { ignoreUnknownFields: true }));
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function asHttpJson(type: DescMessage, json: JsonObject): JsonObject {
  const result: JsonObject = {};
  for (const field of type.fields) {
    const value = json[field.name];
    if (value === undefined) continue;
    const name = field.name.endsWith(LIST_SUFFIX)
      ? field.name.slice(0, -LIST_SUFFIX.length)
      : field.name;
    if (name in result)
      throw new RunnelError('invalid_request', `Set ${name} or ${field.name}, not both.`);
    if (field.fieldKind === 'list')
      result[name] = (value as unknown[]).map((item) => asHttpValue(field, item));
    else result[name] = field.fieldKind === 'map' ? value : asHttpValue(field, value);
  }
  return result;
}

function asHttpValue({ scalar, message }: DescField, value: unknown): unknown {
  if (scalar === ScalarType.INT64) return Number(value);
  const isOurs = message && !message.typeName.startsWith('google.protobuf.');
  return isOurs ? asHttpJson(message, value as JsonObject) : value;
}

function clear(target: JsonObject, [field = '', ...rest]: string[]): void {
  if (field === '__proto__' || rest.length > 8) {
    throw new RunnelError('invalid_request', `${CLEAR_FIELD} must name fields of this request`);
  }
  const inner = Object.hasOwn(target, field) && isObject(target[field]) ? target[field] : {};
  target[field] = rest.length === 0 ? null : inner;
  if (rest.length > 0) clear(inner, rest);
}
