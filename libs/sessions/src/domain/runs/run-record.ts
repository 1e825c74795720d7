import {
  addCost,
  addUsage,
  citationsOf,
  endsRun,
  formatUsd,
  NO_USAGE,
  outputOf,
  textOf,
  type DataOf,
  type EventOf,
  type Failure,
  type ModelHome,
  type Output,
  type Part,
  type RunEvent,
  type RunRecord,
  type Usage,
  type Wait,
} from '@runnel/contracts';
import { HISTORY_TRIMMED, repairWarnings, withWarnings } from './warnings';

const NO_RECALL = {
  code: 'memory_unavailable',
  message: 'No memories came within memory.budget_ms, so the run went on without them.',
};

/** The public facts of a run after one more of its events. */
export function evolveRunRecord(record: RunRecord | undefined, event: RunEvent): RunRecord {
  if (event.type === 'run.requested') return requested(event);
  if (!record) throw new Error(`${event.type} comes before run.requested`);
  const changes = { ...changesOf(record, event), ...workspaceAfter(record, event) };
  return {
    ...record,
    ...changes,
    waiting_for: waitsAfter(record.waiting_for, event),
    updated_at: event.time,
  };
}

/** A child and its link are one event, so no reader sees either without the other. */
export function withChild(
  parent: RunRecord,
  { run_id, time }: EventOf<'run.requested'>,
): RunRecord {
  return { ...parent, child_run_ids: [...parent.child_run_ids, run_id], updated_at: time };
}

function purposeOf({
  records,
  compacts,
  titles,
  learns,
}: DataOf<'run.requested'>): RunRecord['purpose'] {
  if (titles) return 'title';
  if (learns) return 'memory';
  if (compacts) return 'summary';
  return records ? 'messages' : undefined;
}

function requested(event: EventOf<'run.requested'>): RunRecord {
  const { agent_id, agent_version, labels, metadata, options, prompt, warnings = [] } = event.data;
  const purpose = purposeOf(event.data);
  return {
    id: event.run_id,
    session_id: event.session_id,
    agent_id,
    agent_version,
    status: 'pending',
    output: { text: '' },
    usage: NO_USAGE,
    cost_usd: formatUsd(0n),
    stop_reason: null,
    error: null,
    cancel_reason: null,
    provider: options.provider ?? null,
    model: options.model ?? null,
    routing: { reroutes: [], last_error: null },
    attempt: 0,
    labels,
    metadata,
    warnings,
    prompt_refs: prompt ? [{ id: prompt.id, version: prompt.version }] : [],
    parent_run_id: event.data.parent_run_id ?? null,
    child_run_ids: [],
    waiting_for: [],
    workspace: options.workspace
      ? {
          path: options.workspace.path,
          strategy: null,
          diff: null,
          rolled_back: false,
          error: null,
        }
      : null,
    trace_id: event.traceparent?.split('-')[1] ?? null,
    feedback: null,
    ...(purpose && { purpose }),
    ...(event.data.start_at && { start_at: event.data.start_at }),
    created_at: event.time,
    started_at: null,
    updated_at: event.time,
    ended_at: null,
  };
}

function changesOf(
  record: RunRecord,
  { type, data, time, attempt = record.attempt }: RunEvent,
): Partial<RunRecord> {
  switch (type) {
    case 'run.started':
      return {
        status: 'running',
        provider: data.provider,
        model: data.model,
        attempt,
        started_at: record.started_at ?? time,
        warnings: withModelWarning(record.warnings, data.provider, data.in_place_of),
      };
    case 'run.rerouted': {
      const { model, price: _price, free: _free, repair: _repair, in_place_of, ...reroute } = data;
      const routing = {
        reroutes: [...record.routing.reroutes, reroute],
        last_error: data.error ?? record.routing.last_error,
      };
      const warnings = withModelWarning(record.warnings, data.to, in_place_of);
      return { provider: data.to, model, attempt, routing, warnings };
    }
    case 'run.paused':
      return { status: 'paused' };
    case 'run.resumed':
      return { status: 'running' };
    case 'run.updated':
      return data;
    case 'run.rated':
      return { feedback: { score: data.score, comment: data.comment ?? null, created_at: time } };
    case 'message.completed':
      return {
        output: data.continues ? joinedOutput(record.output, data.content) : outputOf(data.content),
        ...totalsWith(record, data),
        stop_reason: data.stop_reason,
        warnings: withWarnings(record.warnings, data.warnings),
      };
    case 'context.summarized':
    case 'output.rejected':
    case 'title.written':
    case 'memory.learned':
      return totalsWith(record, data);
    case 'context.trimmed':
      return { warnings: withWarnings(record.warnings, [HISTORY_TRIMMED]) };
    case 'context.repaired':
      return { warnings: withWarnings(record.warnings, repairWarnings(data.repair)) };
    case 'side_call.failed': {
      const message = `No ${data.purpose} could be written (${data.error.code}).`;
      return {
        warnings: withWarnings(record.warnings, [{ code: `${data.purpose}_failed`, message }]),
      };
    }
    case 'policy.violated':
      return data.action === 'warn'
        ? { warnings: [...record.warnings, { code: 'policy_violated', message: data.message }] }
        : {};
    case 'memory.recalled':
      return data.timed_out ? { warnings: [...record.warnings, NO_RECALL] } : {};
    case 'run.completed':
      return { status: 'completed', output: data.output, ended_at: time };
    case 'run.failed': {
      const last_error = data.error.code.startsWith('provider_')
        ? data.error
        : record.routing.last_error;
      return {
        status: 'failed',
        error: data.error,
        routing: { ...record.routing, last_error },
        ended_at: time,
      };
    }
    case 'run.cancelled':
      return { status: 'cancelled', cancel_reason: data.reason, ended_at: time };
    default:
      return {};
  }
}

function joinedOutput({ text, citations }: Output, rest: Part[]): Output {
  return { ...outputOf(rest), text: text + textOf(rest), ...citationsOf(rest, citations) };
}

function totalsWith(
  record: RunRecord,
  call: { usage: Usage; cost_usd?: string },
): Partial<RunRecord> {
  return {
    usage: addUsage(record.usage, call.usage),
    cost_usd: addCost(record.cost_usd, call.cost_usd),
  };
}

function withModelWarning(
  warnings: Failure[],
  provider: string | null,
  named: ModelHome | undefined,
): Failure[] {
  if (!named) return warnings;
  const message = `The model "${named.model}" is not known to be at "${provider}", so that provider used its own.`;
  return withWarnings(warnings, [{ code: 'model_not_used', message }]);
}

function workspaceAfter({ workspace }: RunRecord, { type, data }: RunEvent): Partial<RunRecord> {
  if (!workspace) return {};
  if (type === 'workspace.snapshotted')
    return { workspace: { ...workspace, strategy: data.strategy } };
  if (type !== 'workspace.diffed' && type !== 'workspace.restored') return {};
  const done = type === 'workspace.diffed' ? { diff: data.diff } : { rolled_back: !data.error };
  return { workspace: { ...workspace, ...done, error: data.error ?? workspace.error } };
}

function waitsAfter(waits: Wait[], { type, data }: RunEvent): Wait[] {
  switch (type) {
    case 'tool.started':
    case 'approval.requested': {
      const { call_id, name, input } = data;
      if (type === 'tool.started')
        return data.runner === 'caller'
          ? [...waits, { kind: 'tool_result', call_id, name, input }]
          : waits;
      return data.external ? waits : [...waits, { kind: 'approval', call_id, name, input }];
    }
    case 'tool.deferred':
      return [...waits, { kind: 'tool_result', ...data }];
    case 'tool.completed':
    case 'tool.failed':
    case 'approval.granted':
    case 'approval.denied':
      return waits.filter((wait) => wait.call_id !== data.call_id);
    case 'run.paused':
      return data.waiting_for ?? waits;
    case 'run.resumed':
      return waits.filter((wait) => wait.kind !== 'child_run');
    default:
      return endsRun(type) || type === 'run.cancelling' ? [] : waits;
  }
}
