import { isDeepStrictEqual } from 'node:util';
import type { Piece } from '@runnel/contracts';
import { Answer, callModel, Traffic, type Ending, type ModelRequest } from '@runnel/providers';
import type { Target } from './target';

export interface CallListener {
  onText(piece: Piece): void;
  onProgress(): void;
}

export interface CallSettings {
  /** It bounds what is held back too. */
  maxBytes: number;
  records?: boolean;
}

/** A request that has gone to a provider. Its text is held back until someone listens. */
export class ProviderCall {
  readonly startTime = performance.timeOrigin + performance.now();
  /** On the wall clock, which providers' health goes by. */
  readonly startedAt = Date.now();
  /** On the clock of `startTime`. */
  firstTextAt: number | undefined;
  readonly answer: Answer;
  readonly ending: Promise<Ending>;
  private readonly stop = new AbortController();
  private readonly heldBack: Piece[] = [];
  private listener: CallListener | undefined;

  constructor(
    readonly target: Target,
    readonly request: ModelRequest,
    { maxBytes, records }: CallSettings,
  ) {
    this.answer = new Answer(
      (piece) => {
        this.firstTextAt ??= performance.timeOrigin + performance.now();
        if (this.listener) this.listener.onText(piece);
        else this.heldBack.push(piece);
      },
      records ? new Traffic() : undefined,
    );
    this.ending = callModel(target.config, request, this.answer, {
      signal: this.stop.signal,
      languageModel: target.languageModel,
      maxBytes,
      onProgress: () => this.listener?.onProgress(),
    });
    // The call may fail before anyone listens, or with no listener at all.
    this.ending.catch(() => undefined);
  }

  isFor(target: Target, request: ModelRequest): boolean {
    return isDeepStrictEqual(target, this.target) && isDeepStrictEqual(request, this.request);
  }

  listen(listener: CallListener): void {
    this.listener = listener;
    for (const piece of this.heldBack.splice(0)) listener.onText(piece);
    listener.onProgress();
  }

  abort(reason?: unknown): void {
    this.stop.abort(reason);
  }
}
