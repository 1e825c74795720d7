import type { DeltaKind, Piece } from '@runnel/contracts';

export interface LivePart {
  readonly kind: DeltaKind;
  length: number;
  /** Chunks are kept apart, since slicing one growing string would copy all of it for every token. */
  readonly chunks: string[];
}

/** Deltas that came ahead of a gap. Past this many they are read again from the live stream. */
const MAX_EARLY_PIECES = 512;

/** The gapless text of one unfinished message, from pieces that may repeat or come out of order. */
export class LiveText {
  readonly parts = new Map<number, LivePart>();
  private early: Piece[] = [];

  get hasGap(): boolean {
    return this.early.length > 0;
  }

  add(piece: Piece): void {
    if (!this.extend(piece)) {
      if (this.early.push(piece) > MAX_EARLY_PIECES) this.early.shift();
    } else if (this.early.length > 0) {
      this.early = this.early.sort((a, b) => a.offset - b.offset).filter((p) => !this.extend(p));
    }
  }

  textFrom(index: number, offset: number): string {
    const part = this.parts.get(index);
    if (!part) return '';
    let text = '';
    for (let at = part.chunks.length - 1, start = part.length; start > offset; at--) {
      const chunk = part.chunks[at] ?? '';
      start -= chunk.length;
      text = (start < offset ? chunk.slice(offset - start) : chunk) + text;
    }
    return text;
  }

  wholes(): Piece[] {
    return [...this.parts].map(([part, { kind }]) => {
      return { part, kind, offset: 0, text: this.textFrom(part, 0) };
    });
  }

  private extend({ part: index, kind, offset, text }: Piece): boolean {
    const part = this.parts.get(index) ?? { kind, length: 0, chunks: [] };
    if (offset > part.length) return false;
    if (offset + text.length > part.length) {
      part.chunks.push(text.slice(part.length - offset));
      part.length = offset + text.length;
      this.parts.set(index, part);
    }
    return true;
  }
}
