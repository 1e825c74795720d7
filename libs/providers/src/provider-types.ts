import type { JsonObject, ProviderConfig, ProviderType } from '@runnel/contracts';
import { ANTHROPIC } from './anthropic/descriptor';
import { ECHO } from './echo/descriptor';
import { OPENAI_CHAT } from './openai-chat/descriptor';
import { OPENAI } from './openai/descriptor';
import type { ProviderDescriptor } from './provider';

/** A new `ProviderType` fails to compile until its descriptor stands here. */
export const PROVIDER_TYPES: Record<ProviderType, ProviderDescriptor> = {
  openai: OPENAI,
  'openai-chat': OPENAI_CHAT,
  anthropic: ANTHROPIC,
  echo: ECHO,
};

/** Whether a provider opens no connection, and so needs no key and costs nothing. */
export function isOffline({ type }: ProviderConfig): boolean {
  return PROVIDER_TYPES[type].vendor === null;
}

/** `provider_options` with an entry for each type that has words for something. */
export function optionsByType(
  optionsOf: (descriptor: ProviderDescriptor) => JsonObject | undefined,
): JsonObject {
  const entries = Object.entries(PROVIDER_TYPES).map(
    ([type, descriptor]) => [type, optionsOf(descriptor)] as const,
  );
  return Object.fromEntries(entries.filter(([, options]) => options));
}
