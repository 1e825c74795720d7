import type { DeltaKind, Part, PartOf, Piece } from './messages';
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
  return { text: textOf(content), ...(refusal && { refusal }) };
}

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

/** Where an image can be had: its own address, its bytes, or else its artifact. */
export function imageUrl({ url, data, ref, media_type = 'image/png' }: PartOf<'image'>): string {
  return url ?? (data ? `data:${media_type};base64,${data}` : `/v1/artifacts/${ref}`);
}
