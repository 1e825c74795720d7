import { EVENT_CATALOGUE, RunnelError } from '@runnel/contracts';

/** Events of these kinds follow from a delivery, or are bookkeeping. Sending them could never end. */
const UNSENT_KINDS = ['audit', 'usage', 'request', 'webhook'];

const TYPES = new Set(
  Object.entries(EVENT_CATALOGUE)
    .flatMap(([kind, events]) => (UNSENT_KINDS.includes(kind) ? [] : Object.keys(events)))
    .filter((type) => !type.startsWith('webhook.')),
);

const groupOf = (type: string): string => type.replace(/\..*/, '.*');

export function isWanted(wanted: readonly string[], type: string): boolean {
  return TYPES.has(type) && (wanted.includes(type) || wanted.includes(groupOf(type)));
}

export function requireSentTypes(types: readonly string[]): void {
  const groups = new Set(Array.from(TYPES, groupOf));
  const unknown = types.find((type) => !TYPES.has(type) && !groups.has(type));
  if (unknown === undefined) return;
  throw new RunnelError(
    'invalid_request',
    `types has ${JSON.stringify(unknown)}, which a webhook cannot get. Name one type, such as run.completed, or one of: ${[...groups].join(', ')}.`,
  );
}
