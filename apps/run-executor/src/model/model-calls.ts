import { Injectable } from '@nestjs/common';
import { RunCredit } from '@runnel/billing';
import { DEFAULT_MAX_OUTPUT_TOKENS } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { SpanKind, Tracer } from '@runnel/host';
import { RecalledMemories } from '@runnel/memory';
import { priceOf, PROVIDER_TYPES, ProviderError, type ModelRequest } from '@runnel/providers';
import { requireProvider, Router, type Plan } from '@runnel/routing';
import {
  budgetsOf,
  exceededLimits,
  hasOwnKey,
  isPlainStart,
  outputRoom,
} from '@runnel/sessions/domain';
import { SessionFeeds } from '@runnel/streaming';
import { RunFailure, type LeasedRun } from '../leased-run';
import { Toolboxes, type Toolbox } from '../tools/toolbox';
import { LimitMeter } from './limit-meter';
import { inputTokensOf, modelRequest } from './model-request';
import { ProviderCall } from './provider-call';
import { streamAnswer, type CallResult } from './stream-answer';
import type { Target } from './target';

/** Builds a model call, with the run's policies compiled into it. */
@Injectable()
export class ModelCalls {
  constructor(
    private readonly feeds: SessionFeeds,
    private readonly log: EventLog,
    private readonly router: Router,
    private readonly toolboxes: Toolboxes,
    private readonly recall: RecalledMemories,
    private readonly credit: RunCredit,
    private readonly tracer: Tracer,
  ) {}

  /**
   * Calls the provider while the run's claim is being flushed, if no check stands between the two.
   * `prepare` takes the call over if it is the one that it would make.
   */
  async openEarly(leased: LeasedRun, plan: Plan): Promise<void> {
    const { run, config, context, options } = leased;
    const mustWait =
      plan.probes ||
      plan.readyAt > Date.now() ||
      context.tenant.hasPrepaid ||
      !isPlainStart(leased.session, run, options, config.policies);
    if (mustWait) return;
    const { target, request } = await this.build(leased, plan);
    leased.earlyCall = new ProviderCall(target, request, config.limits.answer_bytes);
  }

  /** Gives nothing if the input alone has tripped a limit, which the loop then acts on. */
  async prepare(leased: LeasedRun, plan: Plan): Promise<(() => Promise<CallResult>) | undefined> {
    const { run, config } = leased;
    const { target, request, toolbox } = await this.build(leased, plan);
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
      meter = new LimitMeter(leased, inputTokens, price);
      const { spending } = meter;
      if (await leased.writeIfDue(() => exceededLimits(run, config.policies, spending)))
        return undefined;
      // The meter still stops an answer that passes the policy's limit.
      const room = Math.max(
        PROVIDER_TYPES[target.config.type].minOutputTokens,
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
    const payment = { ...leased.context, origin: { traceparent: leased.span.traceparent } };
    // Counting the input takes time, which a tenant without prepaid accounts is spared.
    if (payment.tenant.hasPrepaid)
      await this.credit.holdNextCall(payment, run, {
        candidates: [target],
        inputTokens: inputTokensOf(request),
        maxOutputTokens: request.maxOutputTokens,
      });
    leased.signal.throwIfAborted();
    return () => this.call(leased, target, request, toolbox.isEmpty, meter);
  }

  private async build(
    leased: LeasedRun,
    plan: Plan,
  ): Promise<{ target: Target; request: ModelRequest; toolbox: Toolbox }> {
    const onOwnKey = hasOwnKey(leased.session.runtime, plan.provider);
    const config = await this.router.access(leased, plan);
    const target = { id: plan.provider, model: plan.model, config, onOwnKey };
    const toolbox = await this.toolboxes.of(leased);
    const request = await modelRequest(leased, target, toolbox.offered, {
      artifacts: this.log.artifacts,
      recall: this.recall,
    });
    return { target, request, toolbox };
  }

  private async call(
    leased: LeasedRun,
    target: Target,
    request: ModelRequest,
    toolless: boolean,
    meter?: LimitMeter,
  ): Promise<CallResult> {
    const call =
      leased.takeEarlyCall((early) => early.isFor(target, request)) ??
      new ProviderCall(target, request, leased.config.limits.answer_bytes);
    const span = this.tracer.start(`chat ${target.model}`, {
      startTime: call.startTime,
      parent: leased.span.traceparent,
      kind: SpanKind.CLIENT,
      attributes: {
        'gen_ai.operation.name': 'chat',
        'gen_ai.provider.name': PROVIDER_TYPES[target.config.type].telemetryName,
        'gen_ai.request.model': target.model,
        'gen_ai.request.max_tokens': request.maxOutputTokens,
        'runnel.provider': target.id,
        'runnel.run.attempt': leased.run.record.attempt,
      },
    });
    try {
      const result = await streamAnswer(leased, call, this.feeds, meter);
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
        target.model !== leased.config.providers[target.id]?.model;
      return wrongModel
        ? { ...result, error: new ProviderError('provider_rejected_request', error.message) }
        : result;
    } finally {
      span.end();
    }
  }
}
