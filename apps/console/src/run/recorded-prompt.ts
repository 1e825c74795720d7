import type { Part } from '@runnel/client';
import { textOf } from '../format';
import type { Said } from './run-messages';

type Fields = Partial<Record<string, unknown>>;

const listOf = (value: unknown): unknown[] => (value == null ? [] : [value].flat());

/** A text is shown as one, and any other part as the JSON that was sent. */
function partOf(given: unknown): Part {
  const text = typeof given === 'object' && given && 'text' in given ? given.text : given;
  return { type: 'text', text: textOf(text) };
}

/** The messages of a request that went to a provider, under the names that any of the protocols gives them. */
export function messagesOfRecord(request: Fields): Said[] {
  const { system, instructions, systemInstruction, messages, input, contents, prompt } = request;
  const opening = listOf(
    system ?? instructions ?? (systemInstruction as Fields | undefined)?.parts,
  );
  const turns = listOf(messages ?? input ?? contents ?? prompt).map((item): Said => {
    if (typeof item !== 'object' || !item) return { role: 'user', content: [partOf(item)] };
    const { role, content, parts, tool_calls } = item as Fields;
    if (typeof role !== 'string') return { role: 'tool', content: [partOf(item)] };
    return {
      role: role === 'model' ? 'assistant' : role.replace('developer', 'system'),
      content: [...listOf(content ?? parts), ...listOf(tool_calls)].map(partOf),
    };
  });
  return [
    ...(opening.length > 0 ? [{ role: 'system', content: opening.map(partOf) }] : []),
    ...turns,
  ];
}
