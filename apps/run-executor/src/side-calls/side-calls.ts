import { Injectable } from '@nestjs/common';
import { dearestCall, RunCredit, type PlannedCall } from '@runnel/billing';
import {
  RunnelError,
  textOf,
  tokensInText,
  type DataOf,
  type Money,
  type Purpose,
} from '@runnel/contracts';
import { Tracer } from '@runnel/host';
import type { HistoryMessage, KnownLimits, ModelRequest } from '@runnel/providers';
import { Router } from '@runnel/routing';
import {
  budgetsOf,
  isExceeded,
  isRefusal,
  note,
  withPayer,
  type Run,
} from '@runnel/sessions/domain';
import { Interruption, RunFailure, type LeasedRun } from '../leased-run';
import { awaitAnswer, type CallResult } from '../model/await-answer';
import { noteCallEnd, startCallSpan } from '../model/call-span';
import { inputTokensOf } from '../model/model-request';
import { ProviderCall } from '../model/provider-call';
import { ProviderTurns } from '../model/provider-turns';
import { RawRecords } from '../model/raw-records';
import type { Target } from '../model/target';
import { targetOf } from '../model/target-of';

export interface SideTask<Asked> {
  purpose: Purpose;
  system: string;
  /** What to ask of a model with these limits. Nothing means that no call is needed. */
  ask: (limits: KnownLimits) => (Asked & { text: string; maxOutputTokens: number }) | undefined;
  /** The call that the run must still be able to pay for afterwards. */
  reserve?: PlannedCall;
  /** By default half of the output limit. */
  maxWords?: number;
  /** How long the run can spare. */
  timeMs: number;
}

export interface SideAnswer<Asked> {
  asked: Asked;
  text: string;
  charge: Pick<DataOf<'context.summarized'>, 'usage' | 'price' | 'cost_usd' | 'payer'>;
}

/** Why a side call gave nothing, with what it had used. */
class SideFailure extends RunFailure {
  charge: Partial<SideAnswer<never>['charge']> = {};
}

/** Makes a model call beside a run's own: routed, held, priced and traced in the same way, and shown to no viewer. */
@Injectable()
export class SideCalls {
  constructor(
    private readonly router: Router,
    private readonly turns: ProviderTurns,
    private readonly credit: RunCredit,
    private readonly records: RawRecords,
    private readonly tracer: Tracer,
  ) {}

  /** A failure is logged, and gives nothing. The caller logs an answer, with its charge, in one event. */
  async call<Asked>(
    leased: LeasedRun,
    task: SideTask<Asked>,
  ): Promise<SideAnswer<Asked> | undefined> {
    try {
      return await this.attempts(leased, task);
    } catch (thrown) {
      if (!(thrown instanceof RunFailure || thrown instanceof RunnelError)) throw thrown;
      const charge = thrown instanceof SideFailure ? thrown.charge : {};
      const data = {
        purpose: task.purpose,
        error: { code: thrown.code, message: thrown.message },
        ...charge,
      };
      await leased.write((session) =>
        note(session, leased.lease, { type: 'side_call.failed', data }),
      );
      return undefined;
    }
  }

  private async attempts<Asked>(
    leased: LeasedRun,
    task: SideTask<Asked>,
  ): Promise<SideAnswer<Asked> | undefined> {
    const { journal, run, config } = leased;
    const deadline = Date.now() + task.timeMs;
    const failed: Run['failed'] = [];
    let failure = new SideFailure(
      'no_provider_available',
      `No provider was ready for the ${task.purpose} in time.`,
    );
    let window = Infinity;
    for (;;) {
      leased.signal.throwIfAborted();
      const plan = await this.router.plan(journal, run, config, { failed, isSide: true });
      if (!plan || plan.readyAt >= deadline || failed.length >= plan.routing.max_attempts)
        throw failure;
      const asked = task.ask({
        ...plan.limits,
        ...(window < (plan.limits.window ?? Infinity) && { window }),
      });
      if (!asked) return undefined;
      if (!(await this.turns.take(leased, plan, deadline - Date.now()))) continue;

      const system = `${task.system} Use at most ${task.maxWords ?? Math.floor(asked.maxOutputTokens / 2)} words.`;
      const messages: HistoryMessage[] = [
        { role: 'user', content: [{ type: 'text', text: asked.text }] },
      ];
      const request = {
        model: plan.model,
        system,
        messages,
        maxOutputTokens: asked.maxOutputTokens,
      };
      const target = await targetOf(this.router, leased, plan);
      await this.requireMeans(leased, target, request, task.reserve);
      if (plan.probes && !(await this.router.claimProbe(plan))) continue;
      const startedAt = Date.now();
      const { message, error, shown } = await this.send(
        leased,
        new ProviderCall(target, request, leased.callSettings),
        task.purpose,
        deadline,
      );
      const { usage, price, cost_usd, payer } = withPayer(run, message);
      const charge = {
        usage,
        price,
        cost_usd,
        payer: payer && {
          ...payer,
          provider: target.id,
          model: target.model,
          purpose: task.purpose,
        },
      };

      if (!error) {
        await (message.partial ? this.router.abandoned(plan) : this.router.served(plan));
        const text = textOf(message.content)
          .replace(/^\s*<think>[^]*?<\/think>/, '')
          .trim();
        // An answer that its limit has cut off is of use only if thinking has not taken most of that.
        const isStub =
          message.stop_reason === 'max_tokens' && tokensInText(text) < asked.maxOutputTokens / 2;
        if (text && !isStub && !message.partial && !isRefusal(message.stop_reason))
          return { asked, text, charge };
        const why = message.partial
          ? 'The call was stopped before its end.'
          : `The model gave no ${task.purpose} (${message.stop_reason}).`;
        throw Object.assign(new SideFailure(message.partial ? 'stopped' : 'empty_output', why), {
          charge,
        });
      }
      const { code, fault, cause, limit } = await this.router.failed(leased, plan, {
        request,
        error,
        startedAt,
      });
      failure = Object.assign(
        new SideFailure(
          fault === 'request' ? 'provider_rejected_request' : code,
          `${plan.provider}: ${error.message}`,
        ),
        shown && { charge },
      );
      failed.push({ provider: plan.provider, code });
      const size = inputTokensOf(request) + request.maxOutputTokens;
      if (cause === 'window' || cause === 'size')
        window = Math.min(limit ?? Infinity, Math.floor(size * 0.6));
      else if (fault === 'request') throw failure;
    }
  }

  /** A side call must not use up the limits or the credit that the run's own call needs. */
  private async requireMeans(
    leased: LeasedRun,
    target: Target,
    request: ModelRequest,
    reserve?: PlannedCall,
  ): Promise<void> {
    const { run, config, context, span } = leased;
    const own = {
      candidates: [target],
      inputTokens: inputTokensOf(request),
      maxOutputTokens: request.maxOutputTokens,
    };
    const budgets = budgetsOf(run, config.policies);
    const tokens = own.inputTokens + own.maxOutputTokens + (reserve?.inputTokens ?? 0);
    const hasCostLimit = budgets.some(({ kind }) => kind === 'max_cost_usd');
    const costOfInput = ({ candidates, inputTokens }: PlannedCall): Money =>
      dearestCall(config, candidates, inputTokens, 0);
    const cost = hasCostLimit
      ? dearestCall(config, [target], own.inputTokens, own.maxOutputTokens) +
        (reserve ? costOfInput(reserve) : 0n)
      : 0n;
    if (budgets.some((budget) => budget.action !== 'warn' && isExceeded(budget, { tokens, cost })))
      throw new RunFailure('limit_exceeded', "The run's limits leave no room for a side call.");
    await this.credit.holdNextCall(
      { ...context, origin: { traceparent: span.traceparent } },
      run,
      own,
      ...(reserve ? [reserve] : []),
    );
  }

  private async send(
    leased: LeasedRun,
    call: ProviderCall,
    purpose: Purpose,
    deadline: number,
  ): Promise<CallResult> {
    const span = startCallSpan(this.tracer, leased, call, purpose);
    // The run's own lack of time is no fault of the provider's.
    const timer = setTimeout(() => {
      call.abort(new Interruption());
    }, deadline - Date.now());
    try {
      const result = await awaitAnswer(leased, call);
      noteCallEnd(span, leased, call, result);
      await this.records.keep(leased, this.records.keyOf(leased, true), call);
      return result;
    } finally {
      clearTimeout(timer);
      span.end();
    }
  }
}
