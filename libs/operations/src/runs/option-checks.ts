import { Injectable } from '@nestjs/common';
import { RunnelError, type RunOptions } from '@runnel/contracts';
import { credentialIn, requireAgent } from '@runnel/domain';
import { RunRequests } from '@runnel/platform';
import type { Context } from '../runner/call';
import { requireUserOptions } from '../runner/user-limits';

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
    requireUserOptions(caller, options);
    this.requests.check(caller.tenant, config, options);
    for (const tool of options.tools ?? []) {
      if (tool.type === 'agent' && tool.agent_id !== ownAgentId)
        requireAgent(caller.tenant, tool.agent_id);
    }
    const pointer = credentialIn(options.provider_options);
    if (pointer === undefined) return;
    throw new RunnelError(
      'invalid_request',
      `provider_options${pointer} would be stored as it is. A secret belongs in the session's provider_config, which is sealed.`,
    );
  }
}
