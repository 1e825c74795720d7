import type { Attachment, Citation, DeltaKind, Part, Piece } from './messages';
import type { Output } from './runs';

const DELTA_KINDS: Partial<Record<Part['type'], DeltaKind>> = {
  text: 'text',
  reasoning: 'reasoning',
  tool_call: 'tool_input',
};

export function deltaKindOf(part: Part): DeltaKind | undefined {
  return DELTA_KINDS[part.type];
}

export function textOf(content: readonly Part[], type: 'text' | 'refusal' = 'text'): string {
  return content.map((part) => (part.type === type ? part.text : '')).join('');
}

export function outputOf(content: readonly Part[]): Output {
  const refusal = textOf(content, 'refusal');
  return { text: textOf(content), ...(refusal && { refusal }), ...citationsOf(content) };
}

/** The sources of all the text, each once. */
export function citationsOf(
  content: readonly Part[],
  earlier: Citation[] = [],
): { citations?: Citation[] } {
  const all = [
    ...earlier,
    ...content.flatMap((part) => (part.type === 'text' ? (part.citations ?? []) : [])),
  ];
  return all.length > 0
    ? { citations: [...new Map(all.map((one) => [JSON.stringify(one), one])).values()] }
    : {};
}

export const isAttachment = (part: Part): part is Attachment =>
  part.type === 'image' || part.type === 'file';

/** The whole text of each part that viewers get as deltas. */
export function piecesOf(content: readonly Part[]): Piece[] {
  return content.flatMap((item, part) => {
    const kind = deltaKindOf(item);
    return kind && 'text' in item && item.text ? [{ part, kind, offset: 0, text: item.text }] : [];
  });
}

/** Rebuilds content from deltas alone, which say nothing of a tool call but its arguments. */
export function contentOf(wholes: readonly Piece[]): Part[] {
  const byPart = new Map(wholes.map((piece) => [piece.part, piece]));
  return Array.from({ length: Math.max(-1, ...byPart.keys()) + 1 }, (_, part): Part => {
    const { kind, text } = byPart.get(part) ?? { kind: 'text', text: '' };
    return kind === 'tool_input'
      ? { type: 'tool_call', call_id: `cut_${part}`, name: '', text, input: null }
      : { type: kind, text };
  });
}

/** An attachment's own address, or else its bytes as a URL. */
export function urlOf({ url, data = '', media_type = 'image/png' }: Attachment): string {
  return url ?? `data:${media_type};base64,${data}`;
}
