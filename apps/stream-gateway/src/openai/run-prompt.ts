import type { Caller, Vouched } from '@runnel/access';
import type { InputMessage } from '@runnel/contracts';
import type { Run, Session } from '@runnel/sessions/domain';
import { LABELS, systemOf } from './response-object';
import { Item, type ResponseRequest } from './response-request';
import { inputOf, itemsOf } from './to-run';

/** What a response follows: the items that its conversation was made with, or the response before it. */
export interface Before {
  session?: Session;
  last?: Run;
}

export interface RunPrompt {
  input: InputMessage[];
  system: string | undefined;
  labels: Record<string, string | undefined>;
  vouched: Vouched;
}

const joined = (...texts: (string | undefined)[]): string => texts.filter(Boolean).join('\n\n');

/** Some clients repeat their system messages at each turn. */
const withMessages = (standing: string, added: string): string =>
  `\n\n${standing}`.endsWith(`\n\n${added}`) ? standing : joined(standing, added);

/** The items that a conversation was made with. They are the start of its first run's input. */
export function firstItemsOf({ record }: Session): Item[] {
  const items = record?.context.openai_items;
  // Runnel's own routes can put anything there.
  return Array.isArray(items)
    ? items.filter((item): item is Item => Item.safeParse(item).success)
    : [];
}

/** System messages stay in force, unlike instructions. A user's stand apart from a key's, and after them. */
export function runPromptOf(
  { input: given, instructions }: ResponseRequest,
  { userId }: Caller,
  { session, last }: Before,
): RunPrompt {
  const first = session && !last ? firstItemsOf(session) : [];
  const standing = (of: 'key' | 'user'): string => (last ? systemOf(last, of).messages : '');
  const lengthLabel = (system: string): string | undefined =>
    system ? String(instructions?.length ?? 0) : undefined;
  if (userId === undefined) {
    const { input, system: added } = inputOf([...first, ...itemsOf(given)]);
    const system = joined(
      instructions,
      withMessages(joined(standing('key'), standing('user')), added),
    );
    return {
      input,
      system: system || undefined,
      labels: { [LABELS.instructionsLength]: lengthLabel(system) },
      vouched: {},
    };
  }

  const isKeys = session?.authorship.setByKey.has('openai_items') ?? false;
  const keys = inputOf(isKeys ? first : []);
  const own = inputOf([...(isKeys ? [] : first), ...itemsOf(given)]);
  const keySystem = joined(standing('key'), keys.system);
  const system = joined(instructions, withMessages(standing('user'), own.system));
  return {
    input: [...keys.input, ...own.input],
    system: system || undefined,
    labels: {
      [LABELS.instructionsLength]: keySystem ? '0' : undefined,
      [LABELS.userInstructionsLength]: lengthLabel(system),
    },
    vouched: { messages: keys.input.length, options: keySystem ? { system: keySystem } : {} },
  };
}
