import { Injectable } from '@nestjs/common';
import { RunnelError, type RunOptions } from '@runnel/contracts';
import { mapSecrets, requireAgent } from '@runnel/domain';
import { RunRequests } from '@runnel/platform';
import type { Context } from '../runner/call';

/** What a browser must not choose: where a call goes, what it may touch, and what needs approval. */
const KEY_ONLY = [
  'provider',
  'provider_options',
  'routing',
  'workspace',
  'permission_mode',
  'provider_config',
  'agent',
];

/** Narrower than what is sealed, since providers have harmless options that end in "key". */
const SECRET_OPTION =
  /(api.?key|authorization|password|secret|(access|auth|bearer|refresh).?token)[^/]*$/i;

/** Refuses run options that this caller may not set, or that name what does not exist. */
@Injectable()
export class OptionChecks {
  constructor(private readonly requests: RunRequests) {}

  check(
    { caller, config }: Context,
    options: RunOptions | null | undefined,
    ownAgentId?: string,
  ): void {
    if (!options) return;
    if (caller.userId !== undefined) requireAllowedForUser(options);
    this.requests.check(caller.tenant, config, options);
    for (const tool of options.tools ?? []) {
      if (tool.type === 'agent' && tool.agent_id !== ownAgentId)
        requireAgent(caller.tenant, tool.agent_id);
    }
    mapSecrets(options.provider_options, (_secret, pointer) => {
      if (!SECRET_OPTION.test(pointer)) return;
      throw new RunnelError(
        'invalid_request',
        `provider_options${pointer} would be stored as it is. A secret belongs in the session's provider_config, which is sealed.`,
      );
    });
  }
}

/** Takes run options, or a patch of the runtime, in which null is a change too. */
export function requireAllowedForUser(fields: { tools?: RunOptions['tools'] | null }): void {
  const reserved = Object.entries<unknown>(fields).find(
    ([name, value]) => KEY_ONLY.includes(name) && value !== undefined,
  )?.[0];
  const tool = fields.tools?.find(
    ({ type = 'function' }) => type !== 'function' && type !== 'memory',
  );
  const what =
    reserved ??
    (fields.tools === null ? 'tools to null' : tool && `tools of the type ${tool.type}`);
  if (what)
    throw new RunnelError(
      'forbidden',
      `A user token cannot set ${what}. Set it on an agent, with an API key.`,
    );
}
