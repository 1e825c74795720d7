import type { Vouched } from '@runnel/access';
import type { InputMessage } from '@runnel/contracts';
import type { Run, Session } from '@runnel/sessions/domain';
import { LABELS } from './find-response';
import { inputOf, Item, type Resolved } from './input-items';

/** What a response follows. */
export interface Before {
  /** The items that a conversation of version 0.1.0 was made with, until its first run. */
  first?: { items: Resolved[]; byKey: boolean };
  /** The response before it. */
  last?: Run;
  /** The runs since then that only added items. */
  added?: Run[];
}

/** A system message that was added to a conversation. */
export interface AddedSystem {
  text: string;
  byKey: boolean;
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

export const addedSystemOf = ({ records, client }: Run): AddedSystem[] =>
  records ? ((client?.system as AddedSystem[] | undefined) ?? []) : [];

/**
 * A response's system prompt is its instructions and then the system messages so far. Without the
 * label it is an agent's or a session's, and neither of those.
 */
export function systemOf(
  { record: { labels }, options, userSystem }: Run,
  of: 'key' | 'user',
): { instructions: string; messages: string } {
  const length = labels[of === 'key' ? LABELS.instructionsLength : LABELS.userInstructionsLength];
  const system = length === undefined ? '' : ((of === 'key' ? options.system : userSystem) ?? '');
  return {
    instructions: system.slice(0, Number(length)),
    messages: system.slice(Number(length)).trimStart(),
  };
}

export function firstItemsOf({ record, authorship }: Session): NonNullable<Before['first']> {
  const given = record?.context.openai_items;
  // Runnel's own routes can put anything there.
  const items = (Array.isArray(given) ? given : []).filter((item) => {
    const { data } = Item.safeParse(item);
    return data && ('role' in data || 'call_id' in data);
  });
  return { items: items as Resolved[], byKey: authorship.setByKey.has('openai_items') };
}

/** What comes before the next response of a conversation. A keyed retry must make the command that it made the first time. */
export function beforeIn(session: Session, digest?: string): Before {
  const all = [...session.runs.values()].filter(({ parent, compacts }) => !parent && !compacts);
  const own = all.findIndex(({ record }) => digest && record.labels[LABELS.request] === digest);
  const runs = own === -1 ? all : all.slice(0, own);
  const at = runs.findLastIndex(({ records }) => !records);
  return {
    first: runs.length === 0 ? firstItemsOf(session) : undefined,
    last: runs[at],
    added: runs.slice(at + 1),
  };
}

/**
 * System messages stay in force, unlike instructions. A user's stand apart from a key's, and after
 * them. So do a key's that go to an agent, whose own prompt comes first.
 */
export function runPromptOf(
  items: Resolved[],
  instructions: string | undefined,
  { first, last, added = [] }: Before,
  isApart: boolean,
): RunPrompt {
  const notes = added.flatMap(addedSystemOf);
  const standing = (of: 'key' | 'user'): string =>
    notes
      .filter(({ byKey }) => byKey === (of === 'key'))
      .reduce(
        (text, note) => withMessages(text, note.text),
        last ? systemOf(last, of).messages : '',
      );
  const lengthLabel = (system: string): string | undefined =>
    system ? String(instructions?.length ?? 0) : undefined;
  const isKeys = isApart && first?.byKey;
  const keys = inputOf(isKeys ? first.items : []);
  const own = inputOf([...(isKeys ? [] : (first?.items ?? [])), ...items], keys.input.length);
  const input = [...keys.input, ...own.input];
  if (!isApart) {
    const system = joined(
      instructions,
      withMessages(joined(standing('key'), standing('user')), joined(...own.system)),
    );
    return {
      input,
      system: system || undefined,
      labels: { [LABELS.instructionsLength]: lengthLabel(system) },
      vouched: { signed: own.signed },
    };
  }

  const keySystem = joined(standing('key'), ...keys.system);
  const system = joined(instructions, withMessages(standing('user'), joined(...own.system)));
  return {
    input,
    system: system || undefined,
    labels: {
      [LABELS.instructionsLength]: keySystem ? '0' : undefined,
      [LABELS.userInstructionsLength]: lengthLabel(system),
    },
    vouched: {
      signed: own.signed,
      messages: keys.input.length,
      options: keySystem ? { system: keySystem } : {},
    },
  };
}
