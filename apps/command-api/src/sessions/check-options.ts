import { RunnelError, type RunOptions } from '@runnel/contracts';
import type { Context } from '../operations/call';

/** What a browser must not choose: where a call goes, and what else it carries. */
const KEY_ONLY_OPTIONS = ['provider', 'provider_options'] as const;

/** Refuses run options that this caller may not set, or that name what does not exist. */
export function checkOptions(
  { caller, config }: Context,
  options: RunOptions | null | undefined,
): void {
  if (!options) return;
  const reserved = KEY_ONLY_OPTIONS.find((name) => options[name] !== undefined);
  if (reserved && caller.userId !== undefined) {
    throw new RunnelError(
      'forbidden',
      `A user token cannot set ${reserved}. Set it on an agent, with an API key.`,
    );
  }
  if (options.provider !== undefined && !Object.hasOwn(config.providers, options.provider)) {
    const known = Object.keys(config.providers).join(', ');
    throw new RunnelError(
      'invalid_request',
      `provider "${options.provider}" is not configured; use one of: ${known}`,
    );
  }
}
