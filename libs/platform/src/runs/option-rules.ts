import { Config, RunnelError, RunOptions } from '@runnel/contracts';
import type { Tenant } from '@runnel/domain';
import { checkWorkspace, McpServers } from '@runnel/tools';
import { requireFeature } from '../config/settings';

/** Refuses options that name what does not exist, or what the tenant may not use. */
export function requireUsableOptions(
  tenant: Tenant,
  config: Config,
  mcp: McpServers,
  options: RunOptions,
): void {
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
  if (workspace) {
    requireFeature(config, 'workspaces');
    checkWorkspace(config.workspaces, tenant.id, workspace);
  }
  if (options.memory?.recall || tools.some(({ type }) => type === 'memory'))
    requireFeature(config, 'memory');
  const names = new Set<string>();
  for (const [at, tool] of tools.entries()) {
    if (tool.type === 'mcp') {
      requireFeature(config, 'mcp');
      mcp.require(tool.server, tenant.id);
    }

    if (!('name' in tool) || tool.name === undefined) continue;
    if (names.has(tool.name))
      throw new RunnelError(
        'invalid_request',
        `tools[${at}].name "${tool.name}" is taken by an earlier tool`,
      );
    names.add(tool.name);
  }
}
