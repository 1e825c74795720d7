import {
  deltaKindOf,
  type Citation,
  type JsonObject,
  type Part,
  type PartOf,
  type Piece,
  type Usage,
} from '@runnel/contracts';
import { isHighSurrogate, parseArguments } from '@runnel/json';
import type { Traffic } from './traffic';

export type AnswerPart = Exclude<Part, { type: 'image' | 'file' | 'tool_result' }>;

export type OpenPart<Type extends AnswerPart['type'] = AnswerPart['type']> = Open<PartOf<Type>>;

interface Open<Content> {
  readonly index: number;
  readonly part: Content;
  /** The first half of a character whose second half is still to come. */
  held: string;
}

const EMPTY: { [Type in AnswerPart['type']]: PartOf<Type> } = {
  text: { type: 'text', text: '' },
  reasoning: { type: 'reasoning', text: '' },
  refusal: { type: 'refusal', text: '' },
  tool_call: { type: 'tool_call', call_id: '', name: '', text: '', input: null },
};

const MAX_CITATIONS = 200;

/** An answer as it grows. It is readable at any moment, so a cancel keeps what there is. */
export class Answer {
  /** The provider's latest figures, which are final only once the call has ended. */
  usage: Usage | undefined;
  rawUsage: JsonObject | undefined;
  responseId: string | undefined;
  /** The model that the provider says it used. */
  responseModel: string | undefined;
  /** Names who can be given this answer's signed parts again. */
  issuer: string | undefined;
  /** The model is thinking or searching, which may show no text for minutes. */
  isBusy = false;
  /** What the provider says that it has charged, or the tier that it has served at. */
  statedCostUsd: number | undefined;
  serviceTier: string | undefined;
  /** The provider's reason for a refusal, which is no part of the model's answer. */
  refusedBecause: string | undefined;
  /** What the run asked for, and this model does not take. */
  readonly unsupported = new Set<string>();
  private readonly parts: OpenPart[] = [];

  constructor(
    private readonly onText: (piece: Piece) => void,
    readonly traffic?: Traffic,
  ) {}

  /** Notes the body of the request, and gives it back. */
  sent<Body extends object>(body: Body): Body {
    if (this.traffic) this.traffic.request = body;
    return body;
  }

  cite({ part }: OpenPart, citation: Citation): void {
    // A page would run any other kind of link.
    const url = /^https?:\/\//i.test(citation.url ?? '') ? citation.url : undefined;
    const given = Object.entries<unknown>({ ...citation, url }).filter(
      ([, value]) => value != null,
    );
    const fields = given.map(([name, value]) => [
      name,
      typeof value === 'string' ? value.toWellFormed() : value,
    ]);
    if (part.type === 'text' && (part.citations ??= []).length < MAX_CITATIONS)
      part.citations.push(Object.fromEntries(fields) as Citation);
  }

  open<Type extends AnswerPart['type']>(type: Type): OpenPart<Type> {
    const opened = { index: this.parts.length, part: { ...EMPTY[type] }, held: '' };
    this.parts.push(opened);
    return opened;
  }

  append(target: OpenPart, fragment: unknown): void {
    if (typeof fragment !== 'string' || fragment === '') return;
    let text = target.held + fragment;
    target.held = isHighSurrogate(text.charCodeAt(text.length - 1)) ? text.slice(-1) : '';
    if (target.held) text = text.slice(0, -1);
    this.emit(target, text.toWellFormed());
  }

  /** For a provider that sends a part whole, with or without deltas before it. */
  complete(target: OpenPart, whole: unknown): void {
    if (target.part.text === '' && target.held === '') this.append(target, whole);
  }

  /** Ends the answer. If it was cut off, its last tool call may be too, however valid it looks. */
  finish(cutOff: boolean): void {
    for (const target of this.parts) {
      if (target.held) this.emit(target, '\ufffd');
      target.held = '';
      const { part } = target;
      if (part.type !== 'tool_call') continue;
      const unwritten = cutOff && target === this.parts.at(-1) && part.text.trim() === '';
      part.input = unwritten ? null : parseArguments(part.text);
    }
  }

  content(): Part[] {
    return this.parts.map(({ part }) => ({ ...part }));
  }

  private emit({ index, part }: OpenPart, text: string): void {
    if (text === '') return;
    const offset = part.text.length;
    part.text += text;
    const kind = deltaKindOf(part);
    if (kind) this.onText({ part: index, kind, offset, text });
  }
}
