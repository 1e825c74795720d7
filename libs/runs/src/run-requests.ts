import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { requireAgent, requirePrompt, type Tenant } from '@runnel/access/domain';
import { dearestCall } from '@runnel/billing';
import {
  RunnelError,
  stackPolicies,
  type Failure,
  type NewSessionEvent,
  type PromptUse,
} from '@runnel/contracts';
import { Settings, TextWork, workOwner } from '@runnel/host';
import { unusedCredential } from '@runnel/routing';
import { candidatesFor, checkCandidates, routeInputs } from '@runnel/routing/domain';
import {
  agentIdOf,
  emptyPolicyWarnings,
  hasCostLimit,
  hasEnded,
  hasOwnKey,
  lineOf,
  mergeLayers,
  requestRun,
  requireParent,
  requireRecord,
  stickyUnder,
  toolRulesOf,
  type LayeredOptions,
  type Session,
} from '@runnel/sessions/domain';
import { OptionRules } from './option-rules';
import { calledOptions, layeredOptions, ownOptionNames } from './request-options';
import type { Requested, RunRequest } from './run-request';

/** Turns a request, by a caller or by an agent tool, into a run: merged, checked and rendered. */
@Injectable()
export class RunRequests {
  /** A request is decided on more than once, and its prompts are rendered only the first time. */
  private readonly rendered = new WeakMap<RunRequest, Map<string, Promise<string>>>();

  constructor(
    private readonly rules: OptionRules,
    private readonly settings: Settings,
    private readonly text: TextWork,
  ) {}

  async decide(tenant: Tenant, session: Session, request: RunRequest): Promise<NewSessionEvent[]> {
    const data = await this.prepare(tenant, session, request);
    return this.accept(session, request.runId, data, request.user !== undefined);
  }

  accept(session: Session, runId: string, data: Requested, byUser = false): NewSessionEvent[] {
    return requestRun(session, { runId, data, byUser, bounds: this.settings.get().limits });
  }

  /** Refuses a run that could not work, before it exists. */
  async prepare(tenant: Tenant, session: Session, request: RunRequest): Promise<Requested> {
    const record = requireRecord(session);
    const { input, labels = {}, metadata = {}, start = true, parent_run_id, called } = request;
    const settings = this.settings.of(tenant);
    const parent = parent_run_id === undefined ? undefined : requireParent(session, parent_run_id);
    const agent = requireAgent(
      tenant,
      called?.agentId ??
        request.agentId ??
        agentIdOf(session.runtime, record.agent_id, tenant.agents),
    );
    const layered =
      called && parent
        ? { options: calledOptions(agent, parent), warnings: [] }
        : layeredOptions(settings, agent, session, request);
    // Stored with the run, so that removing a tenant's policy loosens no run that it already bound.
    const options = mergeLayers({ policies: settings.policies }, layered.options);
    // A child shares its parent's snapshot. If the parent has ended, there is none, so take one.
    const isOff = options.workspace === null;
    const nearest = parent && lineOf(parent).find((run) => run.options.workspace !== undefined);
    const withWorkspace = !isOff && nearest?.options.workspace ? nearest : undefined;
    if (withWorkspace && hasEnded(withWorkspace.record))
      options.workspace ??= withWorkspace.options.workspace;
    // The tools that came with a workspace go with it.
    if (isOff && options.tools && !request.options.tools)
      options.tools = options.tools.filter(({ type }) => type !== 'workspace');

    const own = ownOptionNames(request, agent);
    const asked = { options, own, requestedAt: Infinity, callId: called?.callId, parent };
    const { config, options: now, intent } = routeInputs(settings, session.runtime, asked);
    this.rules.require(tenant, config, now);
    if (
      !request.compacts &&
      !request.records &&
      now.tools?.some(({ type }) => type === 'workspace') &&
      !options.workspace &&
      !withWorkspace
    ) {
      throw new RunnelError(
        'invalid_request',
        'tools has the workspace tools, so the run needs a workspace',
      );
    }
    const warnings = [
      ...checkCandidates(config, now),
      ...layered.warnings,
      ...(request.vouched?.warnings ?? []),
      ...emptyPolicyWarnings(options.policies),
      ...credentialWarnings(session),
    ];
    // A cost limit needs a price for every candidate, and this refuses the run if one is missing.
    if (hasCostLimit(stackPolicies(options.policies, parent && toolRulesOf(parent, []))))
      dearestCall(settings, candidatesFor(config, now, stickyUnder(intent, session.served)), 0);

    const { prompt: use, ...stored } = options;
    const { userSystem, userPrompt }: Partial<LayeredOptions> = layered;
    const owner = workOwner(tenant.id, record.user_id);
    const prompt = use && (await this.render(tenant, owner, request, use));
    const usersPrompt = userPrompt && (await this.render(tenant, owner, request, userPrompt));
    const user_system = [userSystem, usersPrompt?.text].filter(Boolean).join('\n\n');
    if (!input && !/\S/.test(prompt?.text ?? ''))
      throw new RunnelError(
        'invalid_request',
        'input is required, since the prompt renders to nothing',
      );
    return {
      input: input ?? [{ role: 'user', content: [{ type: 'text', text: prompt?.text ?? '' }] }],
      options: stored,
      ...(own.length > 0 && { own }),
      ...(user_system && { user_system }),
      agent_id: agent.id,
      agent_version: agent.version,
      start: start && request.start_at === undefined,
      start_at: request.start_at && new Date(request.start_at).toISOString(),
      labels,
      metadata,
      parent_run_id,
      replaces: request.replaces,
      titles: request.titles,
      call_id: called?.callId,
      compacts: request.compacts,
      records: request.records,
      client: request.vouched?.client,
      prompt: prompt && !input ? { ...prompt, text: '' } : prompt,
      ...(warnings.length > 0 && { warnings }),
    };
  }

  private async render(
    tenant: Tenant,
    owner: string,
    request: RunRequest,
    use: PromptUse,
  ): Promise<NonNullable<Requested['prompt']>> {
    const saved = requirePrompt(tenant, use.id, use.version);
    const key = hash('sha256', JSON.stringify([saved.version, use.variables]));
    const known = this.rendered.get(request) ?? new Map<string, Promise<string>>();
    const text = known.get(key) ?? this.text.render(owner, saved, use.variables);
    this.rendered.set(request, known.set(key, text));
    return { id: saved.id, version: saved.version, text: await text };
  }
}

/** Says so when a session that seems to have a key of its own is about to spend the operator's. */
function credentialWarnings({ record, runtime: { values } }: Session): Failure[] {
  if (hasOwnKey({ values }, values.provider)) return [];
  const notCopied = record?.warnings?.filter(({ code }) => code === 'own_key_not_copied') ?? [];
  return [...notCopied, unusedCredential(values.provider_config) ?? []].flat();
}
