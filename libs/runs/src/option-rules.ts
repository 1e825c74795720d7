import { Injectable } from '@nestjs/common';
import { requireWebhook, type Tenant } from '@runnel/access/domain';
import { recalls, RunnelError, type Config, type RunOptions, type Tool } from '@runnel/contracts';
import { requireFeature } from '@runnel/host';
import { checkWorkspace, CodeTools, McpServers } from '@runnel/tools';

/** Refuses options that name what does not exist, or what the tenant may not use. */
@Injectable()
export class OptionRules {
  constructor(
    private readonly mcp: McpServers,
    private readonly code: CodeTools,
  ) {}

  require(tenant: Tenant, config: Config, options: RunOptions): void {
    const { provider, model_policy, routing = {}, workspace, tools = [] } = options;
    const known = Object.keys(config.providers);
    const named = [
      provider ?? [],
      routing.prefer ?? [],
      routing.exclude ?? [],
      Object.keys(routing.weights ?? {}),
    ].flat();
    const unknown = named.find((id) => !known.includes(id));
    if (unknown)
      throw new RunnelError(
        'invalid_request',
        `provider "${unknown}" is not configured; use one of: ${known.join(', ')}`,
      );
    if (model_policy !== undefined && !Object.hasOwn(config.model_policies, model_policy)) {
      const policies = Object.keys(config.model_policies).join(', ') || 'none';
      throw new RunnelError(
        'invalid_request',
        `model_policy "${model_policy}" is not configured; there are: ${policies}`,
      );
    }
    const { side_model } = options;
    if (
      side_model !== undefined &&
      !known.includes(side_model) &&
      !Object.hasOwn(config.model_policies, side_model)
    )
      throw new RunnelError(
        'invalid_request',
        `side_model "${side_model}" is neither a provider nor a model policy; use one of: ${[...known, ...Object.keys(config.model_policies)].join(', ')}`,
      );
    if (workspace) {
      requireFeature(config, 'workspaces');
      checkWorkspace(config.workspaces, tenant.id, workspace);
    }
    if (
      recalls(options.memory) ||
      options.memory?.learn ||
      tools.some(({ type }) => type === 'memory')
    )
      requireFeature(config, 'memory');
    const names = new Set<string>();
    for (const [at, tool] of tools.entries()) {
      if (tool.type === 'mcp') {
        requireFeature(config, 'mcp');
        this.mcp.require(tool.server, tenant.id);
      }

      if (tool.type === 'code') this.code.require(tool.name);
      if (tool.type === undefined || tool.type === 'function')
        requireWholeFunction(tenant, tool, at);
      if (!('name' in tool) || tool.name === undefined) continue;
      if (names.has(tool.name))
        throw new RunnelError(
          'invalid_request',
          `tools[${at}].name "${tool.name}" is taken by an earlier tool`,
        );
      names.add(tool.name);
    }
  }
}

function requireWholeFunction(
  tenant: Tenant,
  tool: Extract<Tool, { type?: 'function' }>,
  at: number,
): void {
  const { webhook, read_only, idempotent, answered_by } = tool;
  if (webhook !== undefined) requireWebhook(tenant, webhook);
  if (webhook === undefined && (read_only ?? idempotent) !== undefined)
    throw new RunnelError(
      'invalid_request',
      `tools[${at}] needs a webhook to have read_only or idempotent`,
    );
  if (webhook !== undefined && answered_by === 'user')
    throw new RunnelError(
      'invalid_request',
      `tools[${at}] has a webhook, so no user can answer it`,
    );
}
