import { RunnelError, type ErrorCode } from '@runnel/contracts';
import { sizeOf } from '@runnel/json';
import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';

export interface Fault {
  path: PropertyKey[];
  message: string;
}

const MAX_NAME_LENGTH = 64;
const FEW_VALUES = 1000;
const TYPE_NAMES: Record<string, string> = { int: 'whole number', record: 'object' };

function hintFor(given: string, shape: z.core.$ZodShape): string {
  const names = Object.keys(shape);
  if (names.length === 0) return ', and none is taken here';
  const holder = Object.entries(shape).find(([, field]) => {
    const inner = field instanceof z.ZodOptional ? field.unwrap() : field;
    return inner instanceof z.ZodObject && Object.hasOwn(inner.shape, given);
  });
  // `system_prompt` means `system` more likely than whatever is the fewest edits away.
  const related = names.filter(
    (name) =>
      given.startsWith(`${name}_`) ||
      (given.length > 3 ? name.includes(given) : name.startsWith(given)),
  );
  const word = given.toLowerCase();
  const nearest = closest(word, related.length > 0 ? related : names);
  const edits = distance(word, nearest);
  if (holder && edits > 1) return `; did you mean "${holder[0]}.${given}"?`;
  return related.length > 0 || edits <= word.length / 2
    ? `; did you mean "${nearest}"?`
    : `; the fields are ${names.join(', ')}`;
}

const wording: z.core.$ZodErrorMap = (issue) => {
  if (issue.code === 'invalid_type') {
    const expected = TYPE_NAMES[issue.expected] ?? issue.expected;
    if (issue.input === undefined) return 'is required';
    return `must be ${/^[aeiou]/.test(expected) ? 'an' : 'a'} ${expected}`;
  }
  if (issue.code === 'invalid_value') {
    return issue.input === undefined ? 'is required' : `must be one of: ${issue.values.join(', ')}`;
  }
  if (issue.code === 'invalid_union' && issue.input === undefined) return 'is required';
  if (issue.code !== 'unrecognized_keys') return undefined;
  const shape = issue.inst instanceof z.ZodObject ? issue.inst.shape : {};
  return `is not a known field${hintFor(issue.keys[0]?.slice(0, MAX_NAME_LENGTH) ?? '', shape)}`;
};

/** A misspelt field explains a missing one. */
function mostTelling(issues: z.core.$ZodIssue[]): z.core.$ZodIssue | undefined {
  return issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
}

function faultOf(issue: z.core.$ZodIssue): Fault {
  const { path, message } = issue;
  if (issue.code === 'unrecognized_keys') return { path: [...path, issue.keys[0] ?? ''], message };
  if (issue.code === 'invalid_key') {
    return { path, message: `as a key ${issue.issues[0]?.message ?? 'is not allowed'}` };
  }
  if (issue.code !== 'invalid_union' || issue.errors.length === 0) return { path, message };
  // The branch whose type matched knows best what is wrong.
  const firsts = issue.errors.flatMap((branch) => mostTelling(branch) ?? []);
  const matched = firsts.find(
    (inner) => inner.path.length > 0 || !['invalid_type', 'invalid_value'].includes(inner.code),
  );
  if (matched) return faultOf({ ...matched, path: [...path, ...matched.path] });
  const choices = firsts.map((inner) => inner.message.replace('must be ', ''));
  return {
    path,
    message: choices.includes('is required') ? 'is required' : `must be ${choices.join(', or ')}`,
  };
}

/** The value, or its most telling fault. */
export function check<Value>(schema: z.ZodType<Value>, input: unknown): { value: Value } | Fault {
  // Listing every fault of a large input would take seconds, and only one is shown.
  const { values, exactNumbers } = sizeOf(input);
  const context: z.core.ParseContextInternal<z.core.$ZodIssue> = {
    error: wording,
    abortEarly: values > FEW_VALUES,
  };
  const result = schema.safeParse(input, context);
  if (result.success) return { value: result.data };
  // Only free-form JSON keeps every digit. A field that is a number takes the nearest double.
  if (exactNumbers > 0) return check(schema, JSON.parse(JSON.stringify(input)));
  const issue = mostTelling(result.error.issues);
  return issue ? faultOf(issue) : { path: [], message: 'is not valid' };
}

export function describeFault({ path, message }: Fault, whole = 'the request'): string {
  const steps = path.map((step) =>
    typeof step === 'number' ? `[${step}]` : `.${String(step).slice(0, MAX_NAME_LENGTH)}`,
  );
  const field = steps.join('').replace(/^\./, '') || whole;
  return /^[A-Z]/.test(message) ? `${field}: ${message}` : `${field} ${message}`;
}

export function validate<Value>(
  schema: z.ZodType<Value>,
  input: unknown,
  codeFor: (field: PropertyKey | undefined) => ErrorCode = () => 'invalid_request',
): Value {
  const result = check(schema, input);
  if ('value' in result) return result.value;
  throw new RunnelError(codeFor(result.path[0]), describeFault(result));
}
