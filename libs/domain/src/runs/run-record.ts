import type { RunEvent, RunRecord } from '@runnel/contracts';
import { outputOf } from '../transcript/content';
import { addUsage, NO_USAGE } from './usage';

/** The public facts of a run after one more of its events. */
export function evolveRunRecord(record: RunRecord | undefined, event: RunEvent): RunRecord {
  if (event.type === 'run.requested') {
    const { agent_id, agent_version, labels, metadata, options } = event.data;
    return {
      id: event.run_id,
      session_id: event.session_id,
      agent_id,
      agent_version,
      status: 'pending',
      output: { text: '' },
      usage: NO_USAGE,
      stop_reason: null,
      error: null,
      cancel_reason: null,
      provider: options.provider ?? null,
      model: options.model ?? null,
      attempt: 0,
      labels,
      metadata,
      trace_id: event.traceparent?.split('-')[1] ?? null,
      created_at: event.time,
      started_at: null,
      updated_at: event.time,
      ended_at: null,
    };
  }
  if (!record) throw new Error(`${event.type} comes before run.requested`);
  return { ...record, ...changesOf(record, event), updated_at: event.time };
}

function changesOf(record: RunRecord, event: RunEvent): Partial<RunRecord> {
  switch (event.type) {
    case 'run.started':
      return {
        status: 'running',
        provider: event.data.provider,
        model: event.data.model,
        attempt: event.attempt ?? record.attempt,
        started_at: record.started_at ?? event.time,
      };
    case 'run.paused':
      return { status: 'paused' };
    case 'run.resumed':
      return { status: 'running' };
    case 'run.updated':
      return event.data;
    case 'message.completed':
      return {
        output: outputOf(event.data.content),
        usage: addUsage(record.usage, event.data.usage),
        stop_reason: event.data.stop_reason,
      };
    case 'run.completed':
      return { status: 'completed', output: event.data.output, ended_at: event.time };
    case 'run.failed':
      return { status: 'failed', error: event.data.error, ended_at: event.time };
    case 'run.cancelled':
      return { status: 'cancelled', cancel_reason: event.data.reason, ended_at: event.time };
    default:
      return {};
  }
}
