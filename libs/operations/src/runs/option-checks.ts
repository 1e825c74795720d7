import { Injectable } from '@nestjs/common';
import { RunnelError, type RunOptions } from '@runnel/contracts';
import { asUsersTools, credentialIn, requireAgent, requireListedModels } from '@runnel/domain';
import { requireUsableOptions, TextWork, workOwner } from '@runnel/platform';
import { McpServers } from '@runnel/tools';
import type { Context } from '../runner/call';

/** Refuses run options that name what does not exist, or what this caller may not use. */
@Injectable()
export class OptionChecks {
  constructor(
    private readonly mcp: McpServers,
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
    requireUsableOptions(caller.tenant, config, this.mcp, options);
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
