import { BYTES_PER_TOKEN, tokensInText, type Memory, type Message } from '@runnel/contracts';

/** The most of one message that is shown. */
export const PASSAGE_LENGTH = 600;
/** What a line takes beside its text. */
export const LINE_TOKENS = 20;

/** One line of JSON, in which no text can close the quotation. */
const quoted = (record: object): string => JSON.stringify(record).replaceAll('</', '<\\/');

export const dateOf = ({ occurred_at, created_at }: Memory): string => occurred_at ?? created_at;

/** A memory that is larger than the whole budget is cut to half of it. */
export function memoryLine(memory: Memory, maxTokens = Infinity): string {
  const { id, kind, content } = memory;
  const facts = { id, date: dateOf(memory).slice(0, 10), kind };
  const line = quoted({ ...facts, content });
  if (tokensInText(line) <= maxTokens) return line;
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  const length = Math.floor(
    Math.min(text.length / tokensInText(text), BYTES_PER_TOKEN) * (maxTokens / 2),
  );
  return quoted({ ...facts, content: `${text.slice(0, length).toWellFormed()}…` });
}

export function passageLine({ created_at, role }: Message, text: string): string {
  return quoted({ date: created_at.slice(0, 10), said_by: role, text });
}

const MEMORY_LINE =
  /(?<=^|\n)(\{"id":"(?:[^"\\\n]|\\.){1,512}"),"date":"[^"\n]{1,16}","kind":[^\n]*/g;
const PASSAGE_LINE = /(?<=^|\n)(\{"date":"[^"\n]{1,16}","said_by":"\w{1,16}"),"text":[^\n]*/g;

/** For a text that is kept. What it quotes must go when its source does, so only the names of that stay. */
export function withoutQuotations(text: string): string {
  return text.replace(MEMORY_LINE, '$1}').replace(PASSAGE_LINE, '$1}');
}

/** Takes items in order while there is room. One that does not fit is passed over. */
export class Budget {
  constructor(
    public tokens: number,
    public count = Infinity,
  ) {}

  take<Item>(items: readonly Item[], tokensOf: (item: Item) => number): Item[] {
    return items.filter((item) => {
      const tokens = this.count > 0 ? tokensOf(item) : Infinity;
      if (tokens > this.tokens) return false;
      this.tokens -= tokens;
      this.count -= 1;
      return true;
    });
  }
}
