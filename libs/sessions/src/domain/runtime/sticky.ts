import { shortHash, type RunOptions } from '@runnel/contracts';
import type { RuntimeState } from './runtime';

/** The provider that last served a session, or a sticky key. */
export interface Sticky {
  provider: string;
  at: number;
  /** The model that the run named, and the provider that the name was for. */
  askedModel?: string;
  home?: string;
  intent?: string;
}

/** The intent of a run that names both a provider and a sticky key, and so binds the one to the other. */
export const BOUND = '*';

/** What a caller has said about where its calls should go. It is empty if that is nothing. */
export function intentOf(
  { values: { mode } }: RuntimeState,
  { model_policy, routing = {} }: RunOptions,
): string {
  const weights = routing.weights && Object.entries(routing.weights).sort();
  const said = [model_policy, mode, routing.strategy, routing.prefer, weights];
  return said.every((one) => one == null) ? '' : shortHash(JSON.stringify(said));
}

/** Stickiness yields to intent: it holds only while the caller asks for the same. */
export function stickyUnder(intent: string, sticky: Sticky | undefined): Sticky | undefined {
  return sticky?.intent === BOUND || (sticky?.intent ?? '') === intent ? sticky : undefined;
}
