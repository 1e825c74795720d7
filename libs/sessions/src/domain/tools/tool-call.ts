import type { Message, NewRunEvent, Part, RunEvent } from '@runnel/contracts';
import { isObject } from '@runnel/json';
import { about, type Run, type ToolCall } from '../runs/run';

export function callsOf(content: readonly Part[]): ToolCall[] {
  return content.flatMap((part) =>
    part.type === 'tool_call' ? [{ id: part.call_id, name: part.name, input: part.input }] : [],
  );
}

/** Providers repeat ids, send none, or send ones that no URL or log should hold. */
export function withUniqueCallIds(
  content: readonly Part[],
  messageId: string,
  taken: ReadonlySet<string>,
): Part[] {
  const seen = new Set<string>();
  return content.map((part, index) => {
    if (part.type !== 'tool_call') return part;
    const usable =
      /^(?!limit_|call_msg_)[\w.:-]{1,128}$/.test(part.call_id) &&
      !taken.has(part.call_id) &&
      !seen.has(part.call_id);
    seen.add(part.call_id);
    return usable ? part : { ...part, call_id: `call_${messageId}_${index}` };
  });
}

export function applyToCalls(run: Run, { type, data }: RunEvent): void {
  if (type === 'policy.violated') run.violations.set(data.key, data);
  if (type === 'approval.requested' && data.external) {
    run.handedOff = true;
    return;
  }
  if (type === 'approval.requested' && !run.calls.has(data.call_id)) {
    run.calls.set(data.call_id, { id: data.call_id, name: data.name, input: data.input });
  }
  const call = 'call_id' in data ? run.calls.get(data.call_id ?? '') : undefined;
  if (!call) return;
  if (type === 'approval.requested') call.approval = 'requested';
  if (type === 'tool.deferred') call.deferred = true;
  if (type === 'wait.started') call.timed = data.kind;
  if (type === 'approval.granted') call.approval = 'granted';
  if (type === 'approval.denied')
    Object.assign(call, { approval: 'denied', deniedBecause: data.reason });
  if (type === 'tool.started')
    call.started = {
      runner: data.runner,
      repeatable: data.repeatable,
      claim: run.leaseholder?.claim,
      answeredBy: data.answered_by,
    };
  if (type === 'tool.completed')
    call.result = { output: data.output, ...(data.images && { images: data.images }) };
  if (type === 'tool.failed') call.result = { error: data.error };
}

/** Whether an executor, and not the caller or a child run, does this call's work. */
export function runsInExecutor(call: ToolCall): boolean {
  return call.started !== undefined && !awaitsPostedResult(call) && call.started.runner !== 'agent';
}

/** Whether the call's result can come only through the API. */
export function awaitsPostedResult({ started, deferred = false }: ToolCall): boolean {
  return deferred || started?.runner === 'caller';
}

/** A backend may post its result before its 202 has come back. */
export function takesPostedResult({ started }: ToolCall): boolean {
  return started?.runner === 'caller' || started?.runner === 'webhook';
}

/** Whether the run's present holder is running it now. */
export function isInFlight(run: Run, call: ToolCall): boolean {
  return (
    runsInExecutor(call) &&
    !call.result &&
    run.leaseholder !== undefined &&
    call.started?.claim === run.leaseholder.claim
  );
}

export function toolResult(
  run: Run,
  { id: call_id, name }: ToolCall,
  result: NonNullable<ToolCall['result']>,
): NewRunEvent {
  return 'error' in result
    ? { type: 'tool.failed', ...about(run), data: { call_id, name, error: result.error } }
    : { type: 'tool.completed', ...about(run), data: { call_id, name, ...result } };
}

const UNKNOWN = {
  code: 'outcome_unknown',
  message:
    'This call was interrupted, and its outcome is unknown: it may or may not have taken effect.',
};

export function outcomeUnknown(run: Run, call: ToolCall): NewRunEvent {
  return toolResult(run, call, { error: UNKNOWN });
}

function recalledIn(output: unknown): { memory_ids?: string[] } {
  return isObject(output) && Array.isArray(output.memory_ids)
    ? { memory_ids: output.memory_ids as string[] }
    : {};
}

export function resultText(result: NonNullable<ToolCall['result']>): string {
  const value = 'error' in result ? result.error.message : (result.output ?? null);
  return typeof value === 'string' ? value : JSON.stringify(value);
}

/** The results of a step, in the order of its calls. One that never began is left to the provider's repair. */
export function resultsMessage(
  calls: readonly ToolCall[],
  { id, run_id, sequence, time }: RunEvent,
): Message[] {
  const content = calls.flatMap(
    ({ id: call_id, name, started, result = started && { error: UNKNOWN } }): Part[] => {
      if (!result) return [];

      return [
        {
          type: 'tool_result',
          call_id,
          name,
          text: resultText(result),
          is_error: 'error' in result,
          ...(started?.runner === 'memory' && 'output' in result && recalledIn(result.output)),
        },
        ...(('images' in result ? result.images : undefined) ?? []),
      ];
    },
  );
  if (content.length === 0) return [];
  const source = { provider: null, model: null, issuer: null };
  return [
    {
      id: `msg_${id}`,
      run_id,
      role: 'tool',
      text: '',
      content,
      partial: false,
      ...source,
      sequence,
      created_at: time,
    },
  ];
}
