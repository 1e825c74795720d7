import { hash } from 'node:crypto';
import type { ProviderConfig } from '@runnel/contracts';
import type { ModelRequest } from '../provider';

const TAKES_BUDGET = /claude-(3|[a-z]+-4(-[0-6])?(-\d{8}|$|@))/;

/** Claude models after 4.6 refuse a thinking budget, and decide for themselves. */
export function thinksAdaptively(model: string): boolean {
  return model.includes('claude-') && !TAKES_BUDGET.test(model);
}

/**
 * Names who can open a message's signed reasoning: one model, at one address, for one key. The later
 * Claude models also bind it to all that came before, so for them a new system prompt, other tools
 * or trimmed history make another issuer.
 */
export function issuerOf(
  { type, base_url, api_key, headers }: ProviderConfig,
  { model, system, tools, messages }: ModelRequest,
): string {
  const prefix = thinksAdaptively(model) ? [system, tools, messages[0]?.content] : [];
  return hash(
    'sha256',
    JSON.stringify([type, base_url, api_key, headers, model, prefix]),
    'base64url',
  ).slice(0, 12);
}
