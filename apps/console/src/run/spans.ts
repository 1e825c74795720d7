import type { Run, StreamEvent } from '@runnel/client';
import { count, usd } from '../format';

/** A stretch of a run, in milliseconds since it was requested. */
export interface Span {
  label: string;
  kind: 'wait' | 'model' | 'tool' | 'bad';
  from: number;
  to?: number;
  firstToken?: number;
  note?: string;
}

export function spansOf(run: Run, events: StreamEvent[]): Span[] {
  const since = (time: string): number =>
    Math.max(0, Date.parse(time) - Date.parse(run.created_at));
  const spans: Span[] = [];
  const open = new Map<string, Span>();
  let target = '';

  for (const event of events) {
    const now = since(event.time);
    const begin = (key: string, label: string, kind: Span['kind']): void => {
      const span = { label, kind, from: now };
      spans.push(span);
      open.set(key, span);
    };
    const end = (key: string, more: Partial<Span> = {}): void => {
      Object.assign(open.get(key) ?? {}, { to: now }, more);
      open.delete(key);
    };
    const callIfDue = (): void => {
      if (open.size === 0) begin('model', `Attempt ${event.attempt ?? 1}: ${target}`, 'model');
    };

    switch (event.type) {
      case 'run.requested':
        begin('queue', 'Queue', 'wait');
        break;
      case 'run.started':
        end('queue');
        target = event.data.provider ?? '';
        callIfDue();
        break;
      case 'run.rerouted':
        Object.assign(spans.at(-1) ?? {}, {
          note: `${event.data.reason}, rerouted to ${event.data.to}`,
        });
        end('model', { kind: 'bad' });
        target = event.data.to;
        callIfDue();
        break;
      case 'message.discarded':
        end('model', { kind: 'bad', note: event.data.reason });
        break;
      case 'message.completed': {
        const { usage, cost_usd, first_token_at } = event.data;
        end('model', {
          note: `${count(usage.output_tokens)} tokens out, ${usd(cost_usd)}`,
          firstToken: first_token_at ? since(first_token_at) : undefined,
        });
        break;
      }
      case 'approval.requested':
        begin(event.data.call_id, `Approval of ${event.data.name}`, 'wait');
        break;
      case 'approval.granted':
      case 'approval.denied':
        end(event.data.call_id, { note: event.type.slice('approval.'.length) });
        // The run resumes with its call, and not yet with the model.
        open.set(event.data.call_id, { label: '', kind: 'tool', from: now });
        break;
      case 'tool.started':
        end('model', { note: 'not called' });
        begin(event.data.call_id, `Tool ${event.data.name}`, 'tool');
        break;
      case 'tool.completed':
      case 'tool.failed':
        end(
          event.data.call_id,
          event.type === 'tool.failed' ? { kind: 'bad', note: event.data.error.code } : {},
        );
        callIfDue();
        break;
      case 'run.failed':
      case 'run.cancelled':
      case 'run.completed':
        for (const key of open.keys())
          end(key, event.type === 'run.failed' ? { kind: 'bad', note: event.data.error.code } : {});
        break;
      default:
    }
  }
  return spans.filter(({ note }) => note !== 'not called');
}
