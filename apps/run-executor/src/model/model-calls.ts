import { Injectable } from '@nestjs/common';
import { RunCredit, type PlannedCall } from '@runnel/billing';
import { BYTES_PER_TOKEN, tokensInText, type Repair } from '@runnel/contracts';
import { EventLog } from '@runnel/event-log';
import { Tracer } from '@runnel/host';
import { isObject } from '@runnel/json';
import { RecalledMemories } from '@runnel/memory';
import { pauseIfLarge } from '@runnel/pacing';
import { priceOf, PROVIDER_TYPES, tierFactor, type ModelRequest } from '@runnel/providers';
import { requireProvider, Router, type Plan } from '@runnel/routing';
import {
  budgetsOf,
  exceededLimits,
  outputRoom,
  promptFor,
  type ModelPrompt,
} from '@runnel/sessions/domain';
import { SessionFeeds } from '@runnel/streaming';
import { RunFailure, type LeasedRun } from '../leased-run';
import { Toolboxes, type Toolbox } from '../tools/toolbox';
import type { CallResult } from './await-answer';
import { noteCallEnd, startCallSpan } from './call-span';
import { LimitMeter } from './limit-meter';
import {
  filledMessages,
  inputTokensOf,
  requestHead,
  withRecalled,
  type RequestHead,
} from './model-request';
import { ProviderCall } from './provider-call';
import { RawRecords } from './raw-records';
import { streamAnswer } from './stream-answer';
import type { Target } from './target';
import { targetOf } from './target-of';

/** All of a call but its conversation. */
interface Frame {
  target: Target;
  head: RequestHead;
  toolbox: Toolbox;
  recalled: string | undefined;
  /** What these take of the window. */
  fixedTokens: number;
}

/** A call as far as it is known before its images are read. */
export interface PlannedStep extends Frame {
  plan: Plan;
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
    private readonly records: RawRecords,
    private readonly tracer: Tracer,
  ) {}

  async plan(leased: LeasedRun, plan: Plan): Promise<PlannedStep> {
    const { earlyCall } = leased;
    const early = earlyCall?.isStillPlanned(leased, plan) ? earlyCall.step : undefined;
    const frame = early ?? (await this.frame(leased, plan));
    const promptWith: PlannedStep['promptWith'] = (trial) =>
      promptFor(leased.session, leased.run, plan.limits, frame.fixedTokens, trial);
    if (!early) await pauseIfLarge(leased.journal.bytes);
    return { ...frame, plan, prompt: early?.prompt ?? promptWith(leased.run.trial), promptWith };
  }

  /** Gives nothing if the input alone has tripped a limit, which the loop then acts on. */
  async prepare(
    leased: LeasedRun,
    step: PlannedStep,
  ): Promise<(() => Promise<CallResult>) | undefined> {
    const { run, config } = leased;
    const { target, toolbox } = step;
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
      // The tools stay in the request, which keeps its cached prompt.
      if (
        budgets.some(
          ({ kind, action, left }) =>
            kind === 'max_tool_calls' && action === 'cancel' && left <= 0n,
        )
      )
        request.tool_choice = 'none';
    }
    const payment = { ...leased.context, origin: { traceparent: leased.span.traceparent } };
    // Counting the input takes time, which a tenant without prepaid accounts is spared.
    if (payment.tenant.hasPrepaid)
      await this.credit.holdNextCall(payment, run, {
        candidates: [target],
        inputTokens: inputTokensOf(request),
        maxOutputTokens: request.maxOutputTokens,
        ...surchargeOf(request),
      });
    leased.signal.throwIfAborted();
    return () => this.call(leased, target, request, toolbox.isEmpty, meter);
  }

  async build(leased: LeasedRun, { head, prompt, recalled }: PlannedStep): Promise<ModelRequest> {
    // The caller may change the request, and the early call's own must stay as it was sent.
    if (leased.earlyCall?.step.prompt === prompt) return { ...leased.earlyCall.request };
    const messages = await filledMessages(leased, withRecalled(prompt.messages, recalled), {
      artifacts: this.log.artifacts,
      recall: this.recall,
    });
    await pauseIfLarge(prompt.tokens * BYTES_PER_TOKEN);
    return { ...head, messages, maxOutputTokens: prompt.maxOutputTokens };
  }

  private async frame(leased: LeasedRun, plan: Plan): Promise<Frame> {
    const target = await targetOf(this.router, leased, plan);
    const toolbox = await this.toolboxes.of(leased);
    const head = requestHead(leased, target, toolbox);
    const recalled = await this.recall.contextFor(leased, plan.limits.window);
    const fixedTokens = inputTokensOf(head) + tokensInText(recalled ?? '');
    return { target, head, toolbox, recalled, fixedTokens };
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
      new ProviderCall(target, request, leased.callSettings);
    const span = startCallSpan(this.tracer, leased, call);
    try {
      const key = this.records.keyOf(leased);
      const result = await streamAnswer(leased, call, this.feeds, meter);
      await this.records.keep(leased, key, call);
      const { message } = result;

      if (!toolless && !message.partial && message.content.some(({ type }) => type === 'tool_call'))
        message.uses_tools = true;
      noteCallEnd(span, leased, call, result);
      return result;
    } finally {
      span.end();
    }
  }
}

/** What a request's own options can add to its price. */
function surchargeOf({
  options = {},
  hints,
  webSearch,
}: ModelRequest): Pick<PlannedCall, 'priceFactor' | 'searches'> {
  const cachesAnHour = isObject(options.cache_control) && options.cache_control.ttl === '1h';
  return {
    priceFactor: Math.max(
      cachesAnHour ? 2 : 1,
      tierFactor(options.service_tier ?? hints?.service_tier),
    ),
    searches: webSearch?.maxUses,
  };
}
