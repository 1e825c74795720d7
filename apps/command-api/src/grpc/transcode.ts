import {
  fromBinary,
  fromJson,
  ScalarType,
  toBinary,
  toJson,
  type DescField,
  type DescMessage,
  type JsonValue,
} from '@bufbuild/protobuf';
import { FeatureSet_FieldPresence } from '@bufbuild/protobuf/wkt';
import { messageOf, RunnelError, type JsonObject } from '@runnel/contracts';
import { isObject, quoteLongNumbers } from '@runnel/json';

/** Where JSON takes a string or a list, the .proto has `x` and `x_list`. */
export const LIST_SUFFIX = '_list';
/** Protobuf has no null, so a patch names the fields that it clears here. */
export const CLEAR_FIELD = 'clear_fields';

/** Protobuf cannot tell an empty list from none, so a request names its empty lists here. */
export const EMPTY_FIELD = 'empty_lists';

const MAX_STEPS = 9;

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
  const {
    [CLEAR_FIELD]: cleared = [],
    [EMPTY_FIELD]: emptied = [],
    ...input
  } = asHttpJson(type, json as JsonObject);
  for (const path of cleared as string[])
    setAt(input, path.split('.', MAX_STEPS + 1), null, CLEAR_FIELD);
  for (const path of emptied as string[])
    setAt(input, path.split('.', MAX_STEPS + 1), [], EMPTY_FIELD);
  return input;
}

/** `text` is the answer as HTTP would have carried it. */
export function encodeResponse(type: DescMessage, text: string): Buffer {
  // A Struct has only doubles, so a number that one would change goes as its digits.
  const exact = quoteLongNumbers(text);
  const json = JSON.parse(exact) as JsonValue;
  if (exact.includes('"allow_tools":[]')) spellOutEmptyAllowLists(type, json);
  const bytes = toBinary(type, fromJson(type, json, { ignoreUnknownFields: true }));
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Protobuf does not send such a field when it is zero. */
function isRequiredNumber({ fieldKind, scalar, presence }: DescField): boolean {
  const isNumber = scalar === ScalarType.INT64 || scalar === ScalarType.DOUBLE;
  return fieldKind === 'scalar' && isNumber && presence === FeatureSet_FieldPresence.IMPLICIT;
}

function asHttpJson(type: DescMessage, json: JsonObject): JsonObject {
  const result: JsonObject = {};
  for (const field of type.fields) {
    const value = json[field.name] ?? (isRequiredNumber(field) ? 0 : undefined);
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

/** A policy that is read here and written back must not lose the rule that allows nothing. */
function spellOutEmptyAllowLists(type: DescMessage, json: unknown): void {
  if (Array.isArray(json)) for (const item of json) spellOutEmptyAllowLists(type, item);
  if (!isObject(json) || type.typeName.startsWith('google.protobuf.')) return;
  if (type.name === 'Policy' && Array.isArray(json.allow_tools) && json.allow_tools.length === 0)
    json.deny_tools = ['*'];
  for (const { name, message } of type.fields)
    if (message) spellOutEmptyAllowLists(message, json[name]);
}

/** A step of a path is a field's name, or an index in a list. */
function setAt(
  target: JsonObject,
  [field = '', ...rest]: string[],
  value: null | [],
  list: string,
): void {
  const isOutside = Array.isArray(target) && !(/^\d+$/.test(field) && Object.hasOwn(target, field));
  if (field === '__proto__' || rest.length >= MAX_STEPS || isOutside) {
    throw new RunnelError('invalid_request', `${list} must name fields of this request`);
  }
  const old = Object.hasOwn(target, field) ? target[field] : undefined;
  const inner = typeof old === 'object' && old !== null ? (old as JsonObject) : {};
  target[field] = rest.length === 0 ? value : inner;
  if (rest.length > 0) setAt(inner, rest, value, list);
}
