import type { DescField, DescMessage } from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { RunnelError } from '@runnel/contracts';
import { requireWithin, type JsonBounds } from '@runnel/json';

/** One level of a Struct is three messages on the wire: the map's entry, the Value and the next Struct. */
const MESSAGES_PER_LEVEL = 3;
/** One value of a Struct is up to four fields. */
const FIELDS_PER_VALUE = 4;

const fieldsByNumber = new WeakMap<DescMessage, Map<number, DescField>>();

function fieldOf(type: DescMessage, number: number): DescField | undefined {
  const known =
    fieldsByNumber.get(type) ?? new Map(type.fields.map((field) => [field.number, field]));
  fieldsByNumber.set(type, known);
  return known.get(number);
}

/** Counts a message's fields without building it, and refuses one that is sure to be over the bounds. */
export function countFields(type: DescMessage, bytes: Uint8Array, bounds: JsonBounds): number {
  const reader = new BinaryReader(bytes);
  let fields = 0;
  let items = 0;
  /** `valueType` is given for a map's entry, whose second field is its value. */
  const walk = (
    end: number,
    depth: number,
    message?: DescMessage,
    valueType?: DescMessage,
  ): void => {
    while (reader.pos < end) {
      const [number, wireType] = reader.tag();
      const field = message && fieldOf(message, number);
      if (field?.fieldKind === 'list' || field?.fieldKind === 'map') items += 1;
      requireWithin(
        bounds,
        Math.floor(depth / MESSAGES_PER_LEVEL),
        Math.max(items, ++fields / FIELDS_PER_VALUE),
      );
      if (wireType === WireType.StartGroup) throw new Error('it holds a group');
      const inner = number === 2 && valueType ? valueType : field?.message;
      if (wireType !== WireType.LengthDelimited || !(inner ?? field?.fieldKind === 'map')) {
        reader.skip(wireType, number);
        continue;
      }
      const innerEnd = reader.uint32() + reader.pos;
      if (field?.fieldKind === 'map') walk(innerEnd, depth + 1, undefined, inner);
      else walk(innerEnd, depth + 1, inner);
    }
  };
  try {
    walk(bytes.length, 0, type);
  } catch (error) {
    if (error instanceof RunnelError) throw error;
    throw new RunnelError(
      'invalid_request',
      `The message is not a valid ${type.name}: ${(error as Error).message}`,
    );
  }
  return fields;
}
