import { Injectable } from '@nestjs/common';
import type { Context } from '@runnel/access';
import { requireAgent, requireListedModels } from '@runnel/access/domain';
import { RunnelError, type RunOptions } from '@runnel/contracts';
import { TextWork, workOwner } from '@runnel/host';
import { credentialIn } from '@runnel/json';
import { asUsersTools } from '@runnel/sessions/domain';
import { OptionRules } from './option-rules';

/** Refuses run options that name what does not exist, or what this caller may not use. */
@Injectable()
export class OptionChecks {
  constructor(
    private readonly rules: OptionRules,
    private readonly text: TextWork,
  ) {}

  /** Gives the options as they are to be stored. */
  async check<Options extends RunOptions>(
    { caller, user, config }: Context,
    options: Options,
    ownAgentId?: string,
  ): Promise<Options> {
    const { tools } = options;
    if (user) requireListedModels(user, options);
    this.rules.require(caller.tenant, config, options);
    for (const tool of tools ?? []) {
      if (tool.type === 'agent' && tool.agent_id !== ownAgentId)
        requireAgent(caller.tenant, tool.agent_id);
    }
    refuseCredentials(options);
    if (!tools) return options;
    await this.text.requireUsableSchemas(workOwner(caller.tenant.id, caller.userId), tools);
    return user ? { ...options, tools: asUsersTools(user, tools) } : options;
  }
}

function refuseCredentials({ provider_options }: RunOptions): void {
  const pointer = credentialIn(provider_options)?.slice(0, 256);
  if (pointer === undefined) return;
  throw new RunnelError(
    'invalid_request',
    `provider_options${pointer} would be stored as it is. A secret belongs in the session's provider_config, which is sealed.`,
  );
}
