export const LOG_STREAM = 'RUNNEL_LOG';
export const LIVE_STREAM = 'RUNNEL_LIVE';

/** The outside consumers' account imports the JetStream API under this prefix. */
export const CONSUMER_API_PREFIX = 'runnel.api';
export const CONSUMER_ACCOUNT = 'CONSUMERS';

/** Names one session, or one tenant's own record. */
export interface Ref {
  tenant: string;
  id: string;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** Makes any id one subject token: other characters become `~` and the hex of each UTF-8 byte. */
export function subjectToken(id: string): string {
  return id.replace(/[^A-Za-z0-9_-]+/gu, (run) =>
    Array.from(encoder.encode(run), (byte) => `~${byte.toString(16).padStart(2, '0')}`).join(''),
  );
}

/** `type` is an event type, or `>` for all. */
export function logSubject(kind: string, { tenant, id }: Ref, type: string): string {
  return `runnel.log.${subjectToken(tenant)}.${kind}.${subjectToken(id)}.${type}`;
}

/** Reads a subject of the log back. Anything at all can be published there, so it never fails. */
export function parseSubject(subject: string): { kind: string; ref: Ref } {
  const [, , tenant = '', kind = '', token = ''] = subject.split('.', 5);
  const id = token.replace(/(~[\da-f]{2})+/g, (run) =>
    decoder.decode(Uint8Array.from(run.split('~').slice(1), (hex) => parseInt(hex, 16))),
  );
  return { kind, ref: { tenant, id } };
}

export function liveSubject({ tenant, id }: Ref): string {
  return `runnel.live.${subjectToken(tenant)}.${subjectToken(id)}`;
}

/** Where a stream republishes what it has stored. */
export function feedSubject(subject: string): string {
  return `runnel.feed.${subject.slice('runnel.'.length)}`;
}

/** The stream of an outside consumer that has a queue of its own. */
export function queueStream(consumerId: string): string {
  return `RUNNEL_QUEUE_${consumerId}`;
}

/** Matches what any of these NATS filters does. Their tokens must be plain words. */
export function subjectMatcher(filters: string[]): RegExp {
  const patterns = filters.map((filter) =>
    filter.replaceAll('.', '\\.').replaceAll('*', '[^.]+').replace('>', '.+'),
  );
  return new RegExp(`^(${patterns.join('|')})$`);
}
