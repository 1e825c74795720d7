import type { ContinuationWindow, Place, Repair, RunEvent } from '@runnel/contracts';
import type { Run } from '../runs/run';
import type { Session } from '../sessions/session';

/** A cut in the conversation, and the run that made it. */
export interface Cut {
  before: Place;
  maker: Run;
  sequence: number;
}

export type Trim = Cut & { window: number };
export type Summary = Cut & { text: string };

/** What earlier runs have done to make the conversation fit. */
export interface SessionContext {
  trims: Trim[];
  summaries: Summary[];
  /** The repairs that have worked, merged, but for a model's own limits. */
  repair: Repair;
  /** What refusals have shown of each model's limits. */
  readonly limits: Map<string, Pick<Repair, 'window' | 'max_output_tokens'>>;
}

export const START: Place = { turn: 0, message: 0 };

export function initialContext(): SessionContext {
  return { trims: [], summaries: [], repair: {}, limits: new Map() };
}

export function isBefore(a: Place, b: Place = START): boolean {
  return a.turn < b.turn || (a.turn === b.turn && a.message < b.message);
}

export function latestOf(...places: (Place | undefined)[]): Place {
  return places.reduce<Place>(
    (last, place) => (place && isBefore(last, place) ? place : last),
    START,
  );
}

export function windowOf({ options: { continuation } }: Run): ContinuationWindow {
  return typeof continuation === 'object' ? continuation : {};
}

/** A child, or a run without continuation, has a conversation of its own. */
export function continues({ turn, options }: Run): boolean {
  return turn !== undefined && options.continuation !== false;
}

export function modelKey(provider: string | null, model: string | null): string {
  return `${provider}/${model}`;
}

export function applyToContext(context: SessionContext, run: Run, event: RunEvent): void {
  const { type, data, sequence } = event;
  if (type === 'context.trimmed') run.trim = { ...data, maker: run, sequence };
  if (type === 'context.summarized') {
    run.summary = { before: data.before, text: data.summary, maker: run, sequence };
    if (continues(run)) context.summaries.push(run.summary);
  }
  // A trim for an input that the provider then rejects must not cost later turns their history.
  const isAnswer = type === 'message.completed' && !data.partial;
  if (isAnswer && run.trim && continues(run) && context.trims.at(-1) !== run.trim)
    context.trims.push(run.trim);
  if (type !== 'context.repaired') return;
  const { window, max_output_tokens, ...places } = data.repair;
  const key = modelKey(data.provider, data.model);
  context.limits.set(key, {
    ...context.limits.get(key),
    ...(window && { window }),
    ...(max_output_tokens && { max_output_tokens }),
  });
  if (continues(run)) context.repair = mergeRepairs(context.repair, places);
  run.repair = mergeRepairs(run.repair, places);
}

const MAX_WITHHELD = 200;
const PLACES = ['attachments_before', 'reasoning_before', 'messages_before'] as const;

export function mergeRepairs(a: Repair, b: Repair = {}): Repair {
  const merged = { ...a, ...b };
  if (a.withheld && b.withheld) {
    const places = [...a.withheld, ...b.withheld].map(
      (place) => [`${place.turn}/${place.message}`, place] as const,
    );
    merged.withheld = [...new Map(places).values()].slice(-MAX_WITHHELD);
  }
  for (const name of PLACES) if (merged[name]) merged[name] = latestOf(a[name], b[name]);
  return merged;
}

/** The turns from this one on have been replaced, so no summary may speak of them. */
export function forgetFrom(context: SessionContext, turn: number): void {
  const stays = ({ before }: Cut): boolean => !isBefore({ turn, message: 0 }, before);
  context.trims = context.trims.filter(stays);
  context.summaries = context.summaries.filter(stays);
  for (const name of PLACES)
    if (isBefore({ turn, message: 0 }, context.repair[name]))
      context.repair[name] = { turn, message: 0 };
}

/** The run's own latest cut, or else the latest of a run that saw the same conversation. */
export function cutFor<Kind extends Cut>(
  run: Run,
  own: Kind | undefined,
  shared: readonly Kind[],
  suits: (cut: Kind) => boolean = () => true,
): Kind | undefined {
  if (own && suits(own)) return own;
  if (!continues(run)) return undefined;
  const began = run.turn?.sequence ?? 0;
  const { after, since } = windowOf(run);
  return shared.findLast(
    (cut) =>
      cut.sequence <= began &&
      (cut.before.message === 0 || (cut.maker.endedAt ?? Infinity) <= began) &&
      windowOf(cut.maker).after === after &&
      windowOf(cut.maker).since === since &&
      suits(cut),
  );
}

/** The repairs in force for a run. Those of a later, concurrent run do not reach its own messages. */
export function repairFor({ context }: Session, run: Run, ownStart: Place): Repair {
  const { withheld } = context.repair;
  const shared: Repair = continues(run) && withheld ? { withheld } : {};
  for (const name of continues(run) ? PLACES : []) {
    const place = context.repair[name];
    if (place) shared[name] = isBefore(ownStart, place) ? ownStart : place;
  }
  return mergeRepairs(shared, run.repair);
}

export function isWithheld({ turn, message }: Place, { withheld = [] }: Repair): boolean {
  return withheld.some((place) => place.turn === turn && place.message === message);
}
