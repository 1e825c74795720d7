import { Injectable } from '@nestjs/common';
import { DEFAULT_MAX_OUTPUT_TOKENS } from '@runnel/contracts';
import { budgetsOf, exceededLimits, hasOwnKey, isPlainStart, outputRoom } from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import { dearestCall, Funding, priceOf, requireProvider, SpanKind, Tracer } from '@runnel/platform';
import { ProviderError, type ModelRequest } from '@runnel/providers';
import { RunFailure, type HeldRun } from '../held-run';
import { Recall } from '../memory/recall';
import { Toolboxes, type Toolbox } from '../tools/toolbox';
import { LimitMeter } from './limit-meter';
import { inputTokensOf, modelRequest, type Target } from './model-request';
import { ProviderCall } from './provider-call';
import { Router, type Plan } from './router';
import { streamAnswer, type CallResult } from './stream-answer';

/** OpenAI refuses a lower limit. The meter still stops an answer that passes the policy's. */
const MIN_OUTPUT_TOKENS = 16;

/** Builds a model call, with the run's policies compiled into it. */
@Injectable()
export class ModelCalls {
  constructor(
    private readonly log: EventLog,
    private readonly router: Router,
    private readonly toolboxes: Toolboxes,
    private readonly recall: Recall,
    private readonly funding: Funding,
    private readonly tracer: Tracer,
  ) {}

  /**
   * Calls the provider while the run's claim is being flushed, if no check stands between the two.
   * `prepare` takes the call over if it is the one that it would make.
   */
  async openEarly(held: HeldRun, plan: Plan): Promise<void> {
    const { run, config, around, options } = held;
    const mustWait =
      plan.probes ||
      plan.readyAt > Date.now() ||
      around.tenant.hasPrepaid ||
      !isPlainStart(held.session, run, options, config.policies);
    if (mustWait) return;
    const { target, request } = await this.build(held, plan);
    held.earlyCall = new ProviderCall(target, request, config.limits.answer_bytes);
  }

  /** Gives nothing if the input alone has tripped a limit, which the loop then acts on. */
  async prepare(held: HeldRun, plan: Plan): Promise<(() => Promise<CallResult>) | undefined> {
    const { run, config } = held;
    const { target, request, toolbox } = await this.build(held, plan);
    const budgets = budgetsOf(run, config.policies);
    let meter: LimitMeter | undefined;
    if (budgets.length > 0) {
      const inputTokens = inputTokensOf(request);
      const price = priceOf(requireProvider(config, target.id), target.model, inputTokens);
      if (!price && budgets.some(({ kind }) => kind === 'max_cost_usd')) {
        throw new RunFailure(
          'unknown_price',
          `The model "${target.model}" has no known price, and the run has a cost limit.`,
        );
      }
      meter = new LimitMeter(held, inputTokens, price);
      const { spending } = meter;
      if (await held.writeIfDue(() => exceededLimits(run, config.policies, spending)))
        return undefined;
      const room = Math.max(
        target.config.type === 'openai' ? MIN_OUTPUT_TOKENS : 1,
        outputRoom(budgets, inputTokens, price),
      );
      request.maxOutputTokens = Math.min(
        run.options.max_output_tokens ?? DEFAULT_MAX_OUTPUT_TOKENS,
        room,
      );
      request.forbidsTools = budgets.some(
        ({ kind, action, left }) => kind === 'max_tool_calls' && action === 'cancel' && left <= 0n,
      );
    }
    await this.fund(held, target, request);
    held.signal.throwIfAborted();
    return () => this.call(held, target, request, toolbox.isEmpty, meter);
  }

  private async build(
    held: HeldRun,
    plan: Plan,
  ): Promise<{ target: Target; request: ModelRequest; toolbox: Toolbox }> {
    const onOwnKey = hasOwnKey(held.session.runtime, plan.provider);
    const config = await this.router.access(held, plan);
    const target = { id: plan.provider, model: plan.model, config, onOwnKey };
    const toolbox = await this.toolboxes.of(held);
    const request = await modelRequest(held, target, toolbox.offered, {
      artifacts: this.log.artifacts,
      recall: this.recall,
    });
    return { target, request, toolbox };
  }

  /** For a prepaid account, confirms the run's hold, raised to cover what it has spent and this call. */
  private async fund(
    { run, around, span }: HeldRun,
    target: Target,
    request: ModelRequest,
  ): Promise<void> {
    const { account_id: id } = run.account;
    if (target.onOwnKey && !around.config.billing.charge_own_keys) return;
    if (!around.tenant.hasPrepaid || !(await this.funding.isPrepaid(around.tenant, id))) return;
    const total =
      run.debited +
      dearestCall(around.config, [target], inputTokensOf(request), request.maxOutputTokens);
    await this.funding.hold({ tenant: around.tenant.id, id }, run.record.id, total, null, {
      traceparent: span.traceparent,
    });
  }

  private async call(
    held: HeldRun,
    target: Target,
    request: ModelRequest,
    toolless: boolean,
    meter?: LimitMeter,
  ): Promise<CallResult> {
    const call =
      held.takeEarlyCall((early) => early.isFor(target, request)) ??
      new ProviderCall(target, request, held.config.limits.answer_bytes);
    const span = this.tracer.start(`chat ${target.model}`, {
      startTime: call.startTime,
      parent: held.span.traceparent,
      kind: SpanKind.CLIENT,
      attributes: {
        'gen_ai.operation.name': 'chat',
        'gen_ai.provider.name': target.config.type.replace('-chat', ''),
        'gen_ai.request.model': target.model,
        'gen_ai.request.max_tokens': request.maxOutputTokens,
        'runnel.provider': target.id,
        'runnel.run.attempt': held.run.record.attempt,
      },
    });
    try {
      const result = await streamAnswer(held, call, this.log.feeds, meter);
      const { message, error } = result;
      const { usage, stop_reason, response_id } = message;
      if (!toolless && !message.partial && message.content.some(({ type }) => type === 'tool_call'))
        message.uses_tools = true;
      span.set({
        'gen_ai.response.id': response_id,
        'gen_ai.response.finish_reasons': stop_reason ? [stop_reason] : undefined,
        'gen_ai.usage.input_tokens': usage.input_tokens,
        'gen_ai.usage.output_tokens': usage.output_tokens,
        'gen_ai.usage.cache_read.input_tokens': usage.cache_read_tokens,
        'gen_ai.usage.cache_creation.input_tokens': usage.cache_write_tokens,
      });
      if (error) span.fail(error.code);
      // A model that the caller named and the provider lacks is the request's fault, not an outage.
      const wrongModel =
        (error?.status === 404 || error?.status === 403) &&
        target.model !== held.config.providers[target.id]?.model;
      return wrongModel
        ? { ...result, error: new ProviderError('provider_rejected_request', error.message) }
        : result;
    } finally {
      span.end();
    }
  }
}
