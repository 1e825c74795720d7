import type { ProviderConfig, ProviderType } from '@runnel/contracts';
import { APPLICATIONS_MODEL, BEDROCK, GOOGLE, VERTEX } from './ai-sdk/descriptors';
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
  google: GOOGLE,
  vertex: VERTEX,
  bedrock: BEDROCK,
  'ai-sdk': APPLICATIONS_MODEL,
};

/** Whether a provider opens no connection, and so needs no key and costs nothing. */
export function isOffline({ type }: ProviderConfig): boolean {
  return PROVIDER_TYPES[type].vendor === null;
}
