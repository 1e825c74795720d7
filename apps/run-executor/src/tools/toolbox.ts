import { Injectable } from '@nestjs/common';
import {
  DEFAULT_MAX_SEARCHES,
  hasCode,
  shortHash,
  type Failure,
  type JsonObject,
  type Tool,
} from '@runnel/contracts';
import { requireFeature } from '@runnel/host';
import { MemoryTools } from '@runnel/memory';
import type { ModelRequest } from '@runnel/providers';
import { brokenToolRules, isOffered, toolRulesOf, workspaceOf } from '@runnel/sessions/domain';
import {
  BackendTools,
  CodeTools,
  defineTool,
  locateWorkspace,
  McpServers,
  workspaceTools,
  type ToolDefinition,
} from '@runnel/tools';
import { RunFailure, type LeasedRun } from '../leased-run';

export type BoundTool = ToolDefinition & { agentId?: string };

export interface Toolbox {
  byName: Map<string, BoundTool>;
  /** The tools that the model is told of. */
  offered: BoundTool[];
  isEmpty: boolean;
  webSearch?: ModelRequest['webSearch'];
  warnings: Failure[];
}

const NO_TOOLS: Toolbox = { byName: new Map(), offered: [], isEmpty: true, warnings: [] };
const ANY_INPUT = { type: 'object', properties: {} };
/** Strict mode takes only closed objects. */
const NO_INPUT = { ...ANY_INPUT, required: [], additionalProperties: false };
const AGENT_INPUT: JsonObject = {
  type: 'object',
  properties: {
    input: {
      type: 'string',
      minLength: 1,
      description: 'The task. The agent sees nothing else of this conversation.',
    },
  },
  required: ['input'],
};

/** Resolves a run's `tools` into what can be offered and run. */
@Injectable()
export class Toolboxes {
  constructor(
    private readonly backend: BackendTools,
    private readonly code: CodeTools,
    private readonly mcp: McpServers,
    private readonly memory: MemoryTools,
  ) {}

  async of(leased: LeasedRun): Promise<Toolbox> {
    const { tools = [], permission_mode } = leased.options;
    if (tools.length === 0) return NO_TOOLS;
    const byName = new Map<string, BoundTool>();
    const warnings: Failure[] = [];
    // The application's own names are taken first, since its code and policies depend on them.
    const isOwn = ({ type = 'function' }: Tool): number =>
      Number(type === 'function' || type === 'code');
    for (const entry of tools.toSorted((a, b) => isOwn(b) - isOwn(a))) {
      for (const tool of await this.definitions(leased, entry, warnings)) {
        const name = freeName(
          tool.name,
          entry.type === 'mcp' ? entry.server : (entry.type ?? 'function'),
          byName,
        );
        byName.set(name, name === tool.name ? tool : { ...tool, name, alias: tool.name });
      }
    }
    const rules = toolRulesOf(leased.run, leased.config.policies);
    const search = tools.find((tool) => tool.type === 'web_search');
    // The provider searches without asking, so a search that needs an approval cannot be offered.
    const maySearch =
      search &&
      !byName.has('web_search') &&
      brokenToolRules(rules, { name: 'web_search' }).length === 0;
    return {
      warnings,
      webSearch: maySearch
        ? {
            maxUses: search.max_uses ?? DEFAULT_MAX_SEARCHES,
            allowedDomains: search.allowed_domains,
          }
        : undefined,
      byName,
      offered: [...byName.values()].filter((tool) => isOffered(tool, rules, permission_mode)),
      isEmpty: false,
    };
  }

  private async definitions(
    leased: LeasedRun,
    entry: Tool,
    warnings: Failure[],
  ): Promise<BoundTool[]> {
    const { run, config, journal, context } = leased;
    switch (entry.type) {
      case undefined:
      case 'function': {
        const {
          name,
          description = '',
          strict,
          answered_by: answeredBy,
          input_schema = strict ? NO_INPUT : ANY_INPUT,
        } = entry;
        return [
          {
            name,
            description,
            inputSchema: { type: 'object', ...input_schema },
            strict,
            answeredBy,
            runner: 'caller',
            effect: 'none',
            repeatable: false,
            ...(entry.webhook !== undefined &&
              this.backend.of(context.tenant, { ...entry, webhook: entry.webhook })),
          },
        ];
      }
      case 'mcp':
        requireFeature(config, 'mcp');
        try {
          const listed = await leased.unlessStopped(
            this.mcp.tools(entry.server, journal.ref.tenant, entry.only),
          );
          warnings.push(...listed.warnings);
          return listed.tools;
        } catch (error) {
          if (entry.required || !hasCode(error, 'upstream_failed')) throw error;
          warnings.push({ code: 'mcp_unavailable', message: error.message });
          return [];
        }
      case 'web_search':
        return [];
      case 'workspace': {
        requireFeature(config, 'workspaces');
        if (run.options.workspace === null) return [];
        const workspace = workspaceOf(run);
        if (!workspace)
          throw new RunFailure(
            'invalid_workspace',
            'The run has the workspace tools, but no workspace.',
          );
        return workspaceTools(
          locateWorkspace(config.workspaces, journal.ref.tenant, workspace).path,
          config.workspaces,
        );
      }
      case 'memory':
        requireFeature(config, 'memory');
        return this.memory
          .of(leased, { traceparent: leased.span.traceparent })
          .map(({ tool, ...facts }) => defineTool({ ...facts, runner: 'memory' }, tool));
      case 'code':
        return [this.code.require(entry.name)];
      case 'agent': {
        const { agent_id: agentId, name = agentId } = entry;
        const description =
          entry.description ??
          context.tenant.agents.get(agentId)?.at(-1)?.description ??
          `Hand a task to the agent "${agentId}".`;
        return [
          {
            name,
            description,
            inputSchema: AGENT_INPUT,
            runner: 'agent',
            effect: 'none',
            repeatable: true,
            agentId,
          },
        ];
      }
    }
  }
}

/** A tool keeps its own name where providers take it and no other tool has it. */
function freeName(own: string, source: string, taken: ReadonlyMap<string, unknown>): string {
  const plain = own.replace(/[^\w-]/g, '_');
  const names = [plain, `${source}__${plain}`].filter(
    (name) => name.length <= 64 && !taken.has(name),
  );
  return names[0] ?? `${plain.slice(0, 48)}_${shortHash(`${source}/${own}/${taken.size}`)}`;
}
