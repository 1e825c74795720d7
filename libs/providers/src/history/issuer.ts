import { createHash } from 'node:crypto';
import { isAttachment, type Part, type ProviderConfig } from '@runnel/contracts';
import { claudeTraits } from '../model-traits';
import type { ModelRequest } from '../provider';

/**
 * Names who can open a message's signed parts: one model, at one address, for one key. The later
 * Claude models also bind them to the system prompt, the tools and every message before.
 */
export class Issuer {
  private readonly digest = createHash('sha256');
  private readonly isBound: boolean;
  /** Each answer in a history asks for the name, and a digest is slow to copy. */
  private currentName: string | undefined;

  constructor(
    { type, base_url, api_key, headers }: ProviderConfig,
    { model, system, tools, webSearch }: ModelRequest,
  ) {
    this.isBound = claudeTraits(model).isAdaptive;
    this.digest.update(
      JSON.stringify([
        type,
        base_url,
        api_key,
        headers,
        model,
        this.isBound ? [system, tools, webSearch] : [],
      ]),
    );
  }

  /** The issuer of an answer that follows all that has been added. */
  get name(): string {
    return (this.currentName ??= this.digest.copy().digest('base64url').slice(0, 12));
  }

  add(role: string, parts: readonly Part[]): void {
    if (!this.isBound) return;
    this.currentName = undefined;
    for (const part of parts) {
      const content = isAttachment(part) ? (part.url ?? part.data ?? '') : part.text;
      this.digest.update(`${role}/${part.type}/${content.length}/`).update(content);
    }
  }
}
