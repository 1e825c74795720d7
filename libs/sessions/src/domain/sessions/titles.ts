import type { Part, Titled } from '@runnel/contracts';

const MAX_LENGTH = 60;
const MAX_WRITTEN_LENGTH = 100;
const CHARACTERS = new Intl.Segmenter();

type Said = readonly { role: string; content: readonly Part[] }[];

/** One line of at most so many characters, cut between words where it can be. */
function shortened(text: string, maxLength: number): string {
  const line = text
    .trimStart()
    .slice(0, 8 * maxLength)
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim();
  if (line.length <= maxLength) return line;
  const space = line.lastIndexOf(' ', maxLength - 1);
  const end =
    space > maxLength / 2 ? space : CHARACTERS.segment(line).containing(maxLength - 1)?.index;
  return `${line.slice(0, end)}…`;
}

/** Some clients put context before what the user typed, so a message's last text counts. */
export function firstWordsOf(messages: Said): string | null {
  for (const { role, content } of messages) {
    const part =
      role === 'user'
        ? content.findLast((one) => one.type === 'text' && /\S/.test(one.text))
        : undefined;
    const words = part?.type === 'text' && shortened(part.text, MAX_LENGTH);
    if (words) return words;
  }
  return null;
}

/** A caller's `title`: a text, `auto`, or null for the first words. */
export function titledAs(title: string | null, messages: Said): Titled {
  return title === null || title === 'auto'
    ? { title: firstWordsOf(messages), title_source: title ? 'pending' : 'first_words' }
    : { title, title_source: 'caller' };
}

export const hasFirstWords = ({ title_source }: Titled): boolean =>
  title_source === 'first_words' || title_source === 'pending';

/** Models wrap a title in quotes, Markdown or a label, whatever they are told. */
export function titleIn(answer: string): string {
  const [line = ''] = answer.trim().slice(0, 1000).split('\n');
  const bare = line.replace(/^[#*\s]*(title:)?[*\s"“«]*/i, '').replace(/[*\s"”».]+$/, '');
  return shortened(bare || line, MAX_WRITTEN_LENGTH);
}
