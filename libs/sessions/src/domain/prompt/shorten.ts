import {
  BYTES_PER_TOKEN,
  isAttachment,
  tokensInPart,
  tokensInText,
  type Part,
} from '@runnel/contracts';
import { tokensOf, withContent, type Entry } from './history';

/** Less than this says nothing of use. */
const LEAST_TOKENS = 32;

/** Keeps a text's start and end, and tells the model what is missing. */
export function clip(text: string, maxTokens: number): string {
  const tokens = tokensInText(text);
  if (tokens <= Math.max(maxTokens, LEAST_TOKENS)) return text;
  const note = `\n[… cut to fit: the middle of this text of ${text.length} characters is left out …]\n`;
  const bytes = Math.max(8, (maxTokens - tokensInText(note)) * BYTES_PER_TOKEN) / 2;
  // One end may hold wider characters than the other, so each is measured by itself.
  const lengthFor = (end: string): number =>
    Math.max(1, Math.floor((bytes * end.length) / Buffer.byteLength(end)));
  const head = text.slice(0, lengthFor(text.slice(0, bytes)));
  const tail = text.slice(-lengthFor(text.slice(-bytes)));
  return head.toWellFormed() + note + tail.toWellFormed();
}

function clipPart(part: Part, maxTokens: number): Part[] {
  if (part.type === 'image' || tokensInPart(part) <= Math.max(maxTokens, LEAST_TOKENS))
    return [part];
  if (part.type === 'file') return noteFor(part);
  // Signed reasoning is taken whole or not at all.
  if (part.type === 'reasoning') return [];
  const text = clip(part.text, maxTokens);
  return [
    part.type === 'tool_call'
      ? { ...part, text, input: { arguments_cut_to_fit: text } }
      : { ...part, text },
  ];
}

/** Cuts a message's largest parts to one size, so that all of them together take about `maxTokens`. */
export function clipEntry(
  entry: Entry,
  maxTokens: number,
  mayCut: (part: Part) => boolean = () => true,
): Entry {
  if (entry.tokens <= maxTokens) return entry;
  const sizes = entry.content
    .filter(mayCut)
    .map(tokensInPart)
    .sort((a, b) => a - b);
  let left = maxTokens - entry.tokens + sizes.reduce((sum, size) => sum + size, 0);
  let share = left;
  for (const [at, size] of sizes.entries()) {
    share = Math.floor(left / (sizes.length - at));
    if (size > share) break;
    left -= size;
  }
  return withContent(
    entry,
    entry.content.flatMap((part) => (mayCut(part) ? clipPart(part, share) : part)),
  );
}

export function noteFor(part: Part): Part[] {
  const what = part.type === 'file' ? `file ${JSON.stringify(part.filename ?? '')}` : 'image';
  return [{ type: 'text', text: `(An earlier ${what} was here. It is no longer sent.)` }];
}

export function mapParts(
  entry: Entry,
  applies: (part: Part) => boolean,
  change: (part: Part) => Part[],
): Entry {
  if (!entry.content.some(applies)) return entry;
  return withContent(
    entry,
    entry.content.flatMap((part) => (applies(part) ? change(part) : part)),
  );
}

/** A step as far as the model must remember it: that its calls were made, and how they ended. */
function condensed(entry: Entry): Entry {
  if (entry.role === 'user' && entry.content.some(({ type }) => type === 'text'))
    return clipEntry(mapParts(entry, isAttachment, noteFor), 8 * LEAST_TOKENS);
  const parts = entry.content.filter(({ type }) => type === 'tool_call' || type === 'tool_result');
  return withContent(
    entry,
    parts.flatMap((part) => clipPart(part, LEAST_TOKENS)),
  );
}

const MAX_NAMED_TOOLS = 20;

function noteOn(entries: readonly Entry[]): Part {
  const calls = entries.flatMap(({ content }) =>
    content.filter((part) => part.type === 'tool_call'),
  );
  const counts = [...Map.groupBy(calls, ({ name }) => name.slice(0, 64))]
    .slice(0, MAX_NAMED_TOOLS)
    .map(([name, all]) => `${name} (${all.length})`);
  const made = counts.length > 0 ? ` In them you already called: ${counts.join(', ')}.` : '';
  return { type: 'text', text: `(Your first steps on this task are left out, to fit.${made})` };
}

/** The messages that asked for an exchange, which stay however many of its steps are cut. */
export function taskOf(entries: readonly Entry[], start: number): { from: number; to: number } {
  const from = entries.slice(0, start + 1).findLastIndex(({ opens }) => opens);
  if (from < 0) return { from: 0, to: 0 };
  let to = from;
  while (to < start && entries[to]?.role === 'user') to++;
  return { from, to };
}

/** The share of the room, less the task, that the steps before a cut may take. */
export const LEAD_SHARE = 0.35;

/** What goes before a prompt that begins inside an exchange: its task, and its earlier steps in short. */
export function leadOf(entries: readonly Entry[], start: number, room: number): Entry[] {
  if (entries[start]?.role !== 'assistant') return [];
  const { from, to } = taskOf(entries, start);
  // Once an exchange is over, that its calls were made matters more than all the words of its task.
  const isOver = entries.slice(start).some(({ opens }) => opens);
  const task = entries
    .slice(from, to)
    .map((entry) =>
      isOver && entry.tokens > room / 4
        ? clipEntry(mapParts(entry, isAttachment, noteFor), room / 4 / (to - from))
        : entry,
    );
  const steps: Entry[] = [];
  let left = (room - tokensOf(task)) * LEAD_SHARE;
  let end = start;
  for (let at = start - 1; at >= to; at--) {
    if (entries[at]?.role !== 'assistant') continue;
    const step = entries.slice(at, end).map(condensed);
    left -= tokensOf(step);
    if (left < 0) break;
    steps.unshift(...step);
    end = at;
  }
  const first = entries[to];
  const note =
    first && end > to
      ? [withContent({ ...first, role: 'user' }, [noteOn(entries.slice(to, end))])]
      : [];
  return [...task, ...note, ...steps];
}
