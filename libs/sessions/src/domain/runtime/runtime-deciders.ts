import {
  RunnelError,
  type JsonObject,
  type NewSessionEvent,
  type Runtime,
  type RuntimePatch,
  type SealedFields,
} from '@runnel/contracts';
import { isSameJson, mapSecrets, mergePatch, REDACTED } from '@runnel/json';
import { requireRecord, type Session } from '../sessions/session';
import { sessionEnded } from '../sessions/session-deciders';
import { hasEnded } from '../sessions/session-record';

export interface ConfigureRuntime {
  patch: RuntimePatch;
  /** The provider that a `provider_config` is for, when the runtime names none. */
  inferredProvider: string;
  byKey?: boolean;
  seal: (provider: string, pointer: string, secret: unknown) => string;
}

/** Each secret is sealed by itself, and stored under its pointer. */
const MAX_SECRETS = 256;
const MAX_POINTER_LENGTH = 1024;

/** Secrets are sealed here, so no event ever holds one. */
export function configureRuntime(
  session: Session,
  { patch, inferredProvider, byKey, seal }: ConfigureRuntime,
): NewSessionEvent[] {
  const record = requireRecord(session);
  if (hasEnded(record)) throw sessionEnded(record);
  const { values: old, sealed: oldSealed } = session.runtime;
  const given = Object.entries<unknown>(patch).filter(([, value]) => value !== undefined);
  const next: Runtime = { ...old, ...Object.fromEntries(given) };
  // A key is tied to one provider, so that failover never takes it to another.
  if (patch.provider_config) next.provider ??= inferredProvider;
  const moved = old.provider !== null && next.provider !== old.provider;
  if (moved && patch.model === undefined) next.model = null;

  const kept = moved || patch.provider_config === null ? null : old.provider_config;
  const merged = patch.provider_config ? mergePatch(kept ?? {}, patch.provider_config) : kept;
  const sealed: SealedFields = {};
  let secrets = 0;
  next.provider_config = mapSecrets(merged, (secret, pointer) => {
    const stored = kept ? oldSealed[pointer] : undefined;
    secrets += 1;
    if (patch.provider_config && (secrets > MAX_SECRETS || pointer.length > MAX_POINTER_LENGTH))
      throw new RunnelError(
        'invalid_provider_config',
        `A provider_config can hold ${MAX_SECRETS} secrets, each under names of up to ${MAX_POINTER_LENGTH} characters in all.`,
      );
    if (secret === REDACTED && stored === undefined) {
      throw new RunnelError(
        'invalid_provider_config',
        `provider_config${pointer} has no stored value to keep. Send the secret itself.`,
      );
    }
    sealed[pointer] =
      secret === REDACTED && stored ? stored : seal(next.provider ?? '', pointer, secret);
    return REDACTED;
  }) as JsonObject | null;

  const differs = (a: unknown, b: unknown): boolean => !isSameJson(a, b);
  // A user may have set the same value first, and must not stay free to change it.
  const isClaimed = (field: keyof Runtime): boolean =>
    byKey === true &&
    patch[field] !== undefined &&
    differs(next[field], session.runtime.keyValues[field] ?? null);
  const changes = Object.entries(next).filter(
    ([field, value]) =>
      differs(value, old[field as keyof Runtime]) || isClaimed(field as keyof Runtime),
  );
  const resealed = differs(sealed, oldSealed);
  if (changes.length === 0 && !resealed) return [];
  return [
    {
      type: 'session.configured',
      data: { changes: Object.fromEntries(changes), ...(resealed && { sealed }) },
    },
  ];
}
