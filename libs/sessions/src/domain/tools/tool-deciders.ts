import {
  publicFailure,
  RunnelError,
  type NewSessionEvent,
  type PermissionMode,
  type Policy,
} from '@runnel/contracts';
import { exceededLimits } from '../policies/limits';
import { brokenToolRules, toolRulesOf } from '../policies/tool-rules';
import { dueCancel } from '../runs/cancel-deciders';
import { leasedRun, type Lease } from '../runs/executor-deciders';
import { about, isEnding, type Run, type ToolCall } from '../runs/run';
import type { Session } from '../sessions/session';
import { hasEnded } from '../sessions/session-record';
import { permissionFor, type ToolFacts } from './permissions';
import { isInFlight, outcomeUnknown, runsInExecutor, toolResult } from './tool-call';
import { nextWaitTimer } from './wait-timeouts';
import { pendingLimit, waitsOf } from './waits';

/** What the executor knows, and the log does not. */
export interface ToolContext {
  tenantPolicies: readonly Policy[];
  mode: PermissionMode | undefined;
  find(name: string): ToolFacts | undefined;
  /** What is wrong with a call's input, going by its tool's schema. */
  inputFault(call: ToolCall): string | undefined;
  /** The request for the child run of an agent's call. */
  spawn(session: Session, call: ToolCall): NewSessionEvent[];
}

/** The next thing to record for a run between model calls: one call's progress, or its pause. */
export function nextToolEvents(
  session: Session,
  lease: Lease,
  context: ToolContext,
): NewSessionEvent[] {
  const run = leasedRun(session, lease);
  if (!run || isEnding(run) || dueCancel(session, run) || run.record.status === 'paused') return [];
  const timer = nextWaitTimer(run);
  if (timer) return [timer];
  const limit = pendingLimit(run);
  if (limit && !run.calls.has(limit.key)) {
    const { key: call_id, policy_name, kind, message } = limit;
    const data = {
      call_id,
      name: policy_name,
      input: { kind, message },
      policy_name,
      violation_kind: kind,
    };
    return [{ type: 'approval.requested', ...about(run), data }];
  }
  const rules = toolRulesOf(run, context.tenantPolicies);
  const undone = run.open.filter((call) => !call.result);
  const unbegun = limit
    ? []
    : undone.filter((call) => !call.started && call.approval !== 'requested');
  // A call that ends the run is found first, so that none of its siblings begins.
  const endsRun = (call: ToolCall): boolean =>
    call.approval !== 'denied' &&
    brokenToolRules(rules, context.find(call.name) ?? call).some(
      ({ action }) => action === 'cancel',
    );
  const first = unbegun.find(endsRun) ?? unbegun[0];
  if (first) return begin(run, first, rules, context);

  for (const call of undone) {
    const events = carryOn(session, run, call, context);
    if (events.length > 0) return events;
  }
  const waiting_for = waitsOf(run);
  return waiting_for ? [{ type: 'run.paused', ...about(run), data: { waiting_for } }] : [];
}

function begin(run: Run, call: ToolCall, rules: Policy[], context: ToolContext): NewSessionEvent[] {
  const { id: call_id, name, input } = call;
  const refuse = (code: string, message: string): NewSessionEvent[] => [
    toolResult(run, call, { error: { code, message } }),
  ];
  if (call.approval === 'denied') {
    return refuse(
      'approval_denied',
      `The call was denied, and was not run.${call.deniedBecause ? ` Reason: ${call.deniedBecause}` : ''}`,
    );
  }
  const tool = context.find(name);
  const broken = brokenToolRules(rules, tool ?? call).map((rule) => ({
    ...rule,
    key: `${call_id}/${rule.key}`,
    call_id,
  }));
  const violations = broken
    .filter(({ key }) => !run.violations.has(key))
    .sort((a, b) => Number(a.action === 'cancel') - Number(b.action === 'cancel'))
    .map((data) => ({ type: 'policy.violated', ...about(run), data }) as const);
  if (violations.length > 0) return violations;
  const forbidding = broken.find(({ action }) => action !== 'request_approval');
  if (forbidding) return refuse('policy_denied', `${forbidding.message} The call was not run.`);
  if (!tool)
    return refuse('unknown_tool', `There is no tool named ${JSON.stringify(name.slice(0, 128))}.`);
  if (!input)
    return refuse(
      'invalid_input',
      'The arguments were cut off, or are not a JSON object. The call was not run.',
    );
  const fault = context.inputFault(call);
  if (fault)
    return refuse('invalid_input', `The input is invalid: ${fault}. The call was not run.`);

  const permission = permissionFor(tool, context.mode);
  const asks = call.approval !== 'granted' && (permission === 'ask' || broken.length > 0);
  const denied =
    context.mode === 'dont_ask'
      ? call.approval !== 'granted' && (asks || permission === 'deny')
      : permission === 'deny';
  if (denied)
    return refuse(
      'permission_denied',
      `The permission mode "${context.mode}" denies this call. It was not run.`,
    );
  if (asks) {
    const data = {
      call_id,
      name,
      input,
      policy_name: broken[0]?.policy_name,
      violation_kind: broken[0]?.kind,
    };
    return [{ type: 'approval.requested', ...about(run), data }];
  }
  const over = exceededLimits(run, context.tenantPolicies, { toolCalls: 1 });
  if (over.length > 0) return over;
  return [
    {
      type: 'tool.started',
      ...about(run),
      data: {
        call_id,
        name,
        input,
        runner: tool.runner,
        repeatable: tool.repeatable,
        ...(tool.answeredBy && { answered_by: tool.answeredBy }),
      },
    },
  ];
}

/** A call that has begun: repeat or give up one that a crash cut off, or see to its child. */
function carryOn(
  session: Session,
  run: Run,
  call: ToolCall,
  context: ToolContext,
): NewSessionEvent[] {
  const { id: call_id, name, input, started, child } = call;
  if (started && runsInExecutor(call) && !isInFlight(run, call)) {
    const tool = context.find(name);
    const allowed =
      tool &&
      brokenToolRules(toolRulesOf(run, context.tenantPolicies), tool).every(
        ({ action }) => action === 'request_approval',
      );
    if (!started.repeatable || !allowed) return [outcomeUnknown(run, call)];
    return [
      {
        type: 'tool.started',
        ...about(run),
        data: { call_id, name, input: input ?? {}, runner: started.runner, repeatable: true },
      },
    ];
  }
  if (started?.runner !== 'agent') return [];
  if (!child) {
    try {
      return context.spawn(session, call);
    } catch (error) {
      if (!(error instanceof RunnelError)) throw error;
      return [toolResult(run, call, { error: { code: error.code, message: error.message } })];
    }
  }
  if (!hasEnded(child.record)) return [];
  const { status, output, error, cancel_reason } = child.record;
  const failure = {
    code: `child_${status}`,
    // The model may repeat this to its user.
    message:
      (error && publicFailure(error).message) ??
      `The agent's run was cancelled (${cancel_reason}).`,
  };
  return [
    toolResult(
      run,
      call,
      status === 'completed' ? { output: output.refusal ?? output.text } : { error: failure },
    ),
  ];
}

/** Stores the result of a call that the executor ran, unless it has been stopped meanwhile. */
export function finishCall(
  session: Session,
  lease: Lease,
  callId: string,
  result: NonNullable<ToolCall['result']> | 'deferred',
): NewSessionEvent[] {
  const run = leasedRun(session, lease);
  const call = run?.calls.get(callId);
  if (!run || !call || !isInFlight(run, call)) return [];
  return [
    result === 'deferred'
      ? {
          type: 'tool.deferred',
          ...about(run),
          data: { call_id: callId, name: call.name, input: call.input ?? {} },
        }
      : toolResult(run, call, result),
  ];
}
