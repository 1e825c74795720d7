import { Injectable } from '@nestjs/common';
import { RunCredit } from '@runnel/billing';
import { BYTES_PER_TOKEN, type Repair } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { Tracer } from '@runnel/host';
import { RecalledMemories } from '@runnel/memory';
import { pauseIfLarge } from '@runnel/pacing';
import { priceOf, PROVIDER_TYPES, type ModelRequest } from '@runnel/providers';
import { requireProvider, Router, type Plan } from '@runnel/routing';
import {
  budgetsOf,
  exceededLimits,
  isPlainStart,
  outputRoom,
  promptFor,
  type ModelPrompt,
} from '@runnel/sessions/domain';
import { SessionFeeds } from '@runnel/streaming';
import { RunFailure, type LeasedRun } from '../leased-run';
import { Toolboxes } from '../tools/toolbox';
import type { CallResult } from './await-answer';
import { noteCallEnd, startCallSpan } from './call-span';
import { LimitMeter } from './limit-meter';
import { filledMessages, inputTokensOf, requestHead, type RequestHead } from './model-request';
import { ProviderCall } from './provider-call';
import { streamAnswer } from './stream-answer';
import type { Target } from './target';
import { targetOf } from './target-of';

/** A call as far as it is known before its images are read. */
export interface PlannedStep {
  plan: Plan;
  target: Target;
  head: RequestHead;
  toolless: boolean;
  prompt: ModelPrompt;
  /** The prompt as it would be under other repairs. */
  promptWith: (trial: Repair | undefined) => ModelPrompt;
}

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
      this.router.queueOf(plan.healthKeys) !== undefined ||
      context.tenant.hasPrepaid ||
      !isPlainStart(leased.session, run, options, config.policies);
    if (mustWait) return;
    const step = await this.plan(leased, plan);
    if (step.prompt.cutDue || !step.prompt.fits) return;
    leased.earlyCall = new ProviderCall(
      step.target,
      await this.build(leased, step),
      config.limits.answer_bytes,
    );
  }

  async plan(leased: LeasedRun, plan: Plan): Promise<PlannedStep> {
    const target = await targetOf(this.router, leased, plan);
    const toolbox = await this.toolboxes.of(leased);
    const head = await requestHead(leased, target, toolbox.offered, this.recall);
    const fixedTokens = inputTokensOf(head);
    const promptWith: PlannedStep['promptWith'] = (trial) =>
      promptFor(leased.session, leased.run, plan.limits, fixedTokens, trial);
    await pauseIfLarge(leased.journal.bytes);
    return {
      plan,
      target,
      head,
      toolless: toolbox.isEmpty,
      prompt: promptWith(leased.run.trial),
      promptWith,
    };
  }

  /** Gives nothing if the input alone has tripped a limit, which the loop then acts on. */
  async prepare(
    leased: LeasedRun,
    step: PlannedStep,
  ): Promise<(() => Promise<CallResult>) | undefined> {
    const { run, config } = leased;
    const { target, toolless } = step;
    const request = await this.build(leased, step);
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
      request.maxOutputTokens = Math.min(request.maxOutputTokens, room);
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
    return () => this.call(leased, target, request, toolless, meter);
  }

  private async build(leased: LeasedRun, { head, prompt }: PlannedStep): Promise<ModelRequest> {
    const messages = await filledMessages(leased, prompt.messages, {
      artifacts: this.log.artifacts,
      recall: this.recall,
    });
    await pauseIfLarge(prompt.tokens * BYTES_PER_TOKEN);
    return { ...head, messages, maxOutputTokens: prompt.maxOutputTokens };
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
    const span = startCallSpan(this.tracer, leased, call);
    try {
      const result = await streamAnswer(leased, call, this.feeds, meter);
      const { message, error } = result;

      if (!toolless && !message.partial && message.content.some(({ type }) => type === 'tool_call'))
        message.uses_tools = true;
      noteCallEnd(span, message, error);
      return result;
    } finally {
      span.end();
    }
  }
}
