import type { JsonObject } from '@runnel/contracts';
import { isObject } from '@runnel/json';

const ROOT_UNIONS = ['anyOf', 'oneOf', 'allOf'] as const;
const OF_SCHEMAS = new Set(['properties', 'patternProperties', '$defs', 'definitions']);
const SCHEMAS = new Set(['items', 'prefixItems', 'additionalProperties', 'not', ...ROOT_UNIONS]);

/** What every vendor wants spelt out, at any depth: an object's properties and a list's items. */
export function spelledOut(schema: JsonObject): JsonObject {
  const inner = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(inner) : isObject(value) ? spelledOut(value) : value;
  // OpenAI refuses look-around. Runnel still checks the pattern.
  const isTaken = ([key, value]: [string, unknown]): boolean =>
    key !== 'pattern' || !/\(\?<?[=!]/.test(String(value));
  const fields = Object.entries(schema)
    .filter(isTaken)
    .map(([key, value]): [string, unknown] => {
      if (OF_SCHEMAS.has(key) && isObject(value))
        return [
          key,
          Object.fromEntries(Object.entries(value).map(([name, item]) => [name, inner(item)])),
        ];
      return [key, SCHEMAS.has(key) ? inner(value) : value];
    });
  const { type, properties, items } = schema;
  if (type === 'object' && !properties) fields.push(['properties', {}]);
  if (type === 'array' && !items) fields.push(['items', {}]);
  return Object.fromEntries(fields);
}

/** No vendor takes a union at a tool's root, so its choices' fields become one object. The call is still checked against the real schema. */
export function toolSchema(schema: JsonObject): JsonObject {
  const { anyOf, oneOf, allOf, not: _not, enum: _enum, ...root } = schema;
  const choicesIn = (list: unknown): JsonObject[] =>
    Array.isArray(list) ? list.filter(isObject).map((choice) => resolved(choice, schema)) : [];
  const either = [...choicesIn(anyOf), ...choicesIn(oneOf)];
  const all = [root, ...choicesIn(allOf)];
  if (either.length + all.length === 1) return spelledOut({ ...root, type: 'object' });

  const fields = [...all, ...either].flatMap(({ properties }) =>
    Object.entries(isObject(properties) ? properties : {}),
  );
  const properties = [...Map.groupBy(fields, ([name]) => name)].map(
    ([name, given]): [string, unknown] => {
      const forms = [...new Map(given.map(([, form]) => [JSON.stringify(form), form])).values()];
      return [name, forms.length > 1 ? { anyOf: forms } : forms[0]];
    },
  );
  const requiredIn = ({ required }: JsonObject): unknown[] =>
    Array.isArray(required) ? required : [];
  const [first = new Set<unknown>(), ...others] = either.map(
    (choice) => new Set(requiredIn(choice)),
  );
  const always = others.reduce((common, names) => common.intersection(names), first);
  const required = [...new Set([...all.flatMap(requiredIn), ...always])];
  return spelledOut({
    ...root,
    type: 'object',
    properties: Object.fromEntries(properties),
    required,
  });
}

function resolved(choice: JsonObject, root: JsonObject): JsonObject {
  const [, group = '', name = ''] =
    /^#\/(\$defs|definitions)\/(.+)$/.exec(String(choice.$ref)) ?? [];
  const found =
    isObject(root[group]) && Object.hasOwn(root[group], name) ? root[group][name] : undefined;
  return isObject(found) ? found : choice;
}
