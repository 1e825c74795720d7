import { RunnelError } from '@runnel/contracts';
import type {
  Agent,
  Config,
  DataOf,
  NewSessionEvent,
  RunOptions,
  Utterance,
} from '@runnel/contracts';
import {
  agentIdOf,
  checkCandidates,
  hasCostLimit,
  hasEnded,
  lineOf,
  mergeLayers,
  mergeOptions,
  requestRun,
  requireAgent,
  requireParent,
  requirePrompt,
  requireRecord,
  routeInputs,
  stackPolicies,
  toolRulesOf,
} from '@runnel/domain';
import type { Run, Session, Tenant } from '@runnel/domain';
import { checkWorkspace, type McpServers, schemaFault } from '@runnel/tools';
import { requireFeature, type Settings } from '../config/settings';
import { dearestCall } from '../billing/funding';
import { renderPrompt } from './prompts';

type Requested = DataOf<'run.requested'>;

export interface RunRequest extends Partial<
  Pick<Requested, 'labels' | 'metadata' | 'start' | 'parent_run_id' | 'replaces'>
> {
  runId: string;
  input: Utterance[];
  options: RunOptions;
  /** For the child run of an agent tool. */
  called?: { agentId: string; callId: string };
}

/** Turns a request, by a caller or by an agent tool, into a run: merged, checked and rendered. */
export class RunRequests {
  constructor(
    private readonly settings: Settings,
    private readonly mcp: McpServers,
  ) {}

  decide(tenant: Tenant, session: Session, request: RunRequest): NewSessionEvent[] {
    const data = this.prepare(tenant, session, request);
    return requestRun(session, { runId: request.runId, data, bounds: this.settings.get().limits });
  }

  /** Refuses a run that could not work, before it exists. */
  private prepare(tenant: Tenant, session: Session, request: RunRequest): Requested {
    const record = requireRecord(session);
    const { input, labels = {}, metadata = {}, start = true, parent_run_id, called } = request;
    const settings = this.settings.get(tenant.settings);
    const parent = parent_run_id === undefined ? undefined : requireParent(session, parent_run_id);
    const agent = requireAgent(
      tenant,
      called?.agentId ?? agentIdOf(session.runtime, record.agent_id, tenant.agents),
    );
    const merged =
      called && parent
        ? calledOptions(agent, parent)
        : mergeOptions(agent, record, request.options);
    // Stored with the run, so that removing a tenant's policy loosens no run that it already bound.
    const options = mergeLayers({ policies: settings.policies }, merged);
    // An ancestor that has ended covers it with no snapshot, so it needs its own.
    const lender = parent && lineOf(parent).find((run) => run.options.workspace);
    if (lender && hasEnded(lender.record)) options.workspace ??= lender.options.workspace;
    const own = Object.keys(called ? agent.options : request.options);
    const asked = { options, own, requestedAt: Infinity, callId: called?.callId, parent };
    const { config, options: now } = routeInputs(settings, session.runtime, asked);

    this.check(tenant, config, now);
    if (now.tools?.some(({ type }) => type === 'workspace') && !options.workspace && !lender) {
      throw new RunnelError(
        'invalid_request',
        'tools has the workspace tools, so the run needs a workspace',
      );
    }
    const warnings = checkCandidates(config, now);
    if (hasCostLimit(stackPolicies(options.policies, parent && toolRulesOf(parent, []))))
      dearestCall(config, now, 0);
    const { prompt: use, ...stored } = options;
    const saved = use && requirePrompt(tenant, use.id, use.version);
    return {
      input,
      options: stored,
      ...(own.length > 0 && { own }),
      agent_id: agent.id,
      agent_version: agent.version,
      start,
      labels,
      metadata,
      parent_run_id,
      replaces: request.replaces,
      call_id: called?.callId,
      prompt: saved && {
        id: saved.id,
        version: saved.version,
        text: renderPrompt(saved, use.variables),
      },
      ...(warnings.length > 0 && { warnings }),
    };
  }

  /** Refuses options that name what does not exist, or what the tenant may not use. */
  check(tenant: Tenant, config: Config, options: RunOptions): void {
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
      checkWorkspace(config.workspaces, workspace);
    }
    if (options.memory?.recall || tools.some(({ type }) => type === 'memory'))
      requireFeature(config, 'memory');
    const names = new Set<string>();
    for (const [at, tool] of tools.entries()) {
      if (tool.type === 'mcp') {
        requireFeature(config, 'mcp');
        this.mcp.require(tool.server, tenant.id);
      }
      const fault = 'input_schema' in tool && tool.input_schema && schemaFault(tool.input_schema);
      if (fault)
        throw new RunnelError(
          'invalid_request',
          `tools[${at}].input_schema is not usable: ${fault}`,
        );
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

/** An agent that is called as a tool has its own options, and its parent's route unless it has one. */
function calledOptions(agent: Agent, { options }: Run): RunOptions {
  const route = ['provider', 'model', 'model_policy', 'routing'];
  const inherited = route.some((key) => key in agent.options)
    ? []
    : Object.entries(options).filter(([key]) => route.includes(key));
  return mergeLayers(Object.fromEntries(inherited), agent.options);
}
