import type { Part, StreamEvent } from '@runnel/client';
import { textOf } from '../format';

export interface Said {
  role: string;
  content: Part[];
  caption?: string;
}

/** A run's own part of its conversation. The transcript would lack that of a child or a replaced run. */
export function messagesIn(events: StreamEvent[]): Said[] {
  return events.flatMap(({ type, data }): Said[] => {
    if (type === 'run.requested' || type === 'run.steered' || type === 'run.resumed')
      return data.input;
    if (type === 'message.completed') return [{ role: 'assistant', content: data.content }];
    if (type !== 'tool.completed' && type !== 'tool.failed') return [];
    const is_error = type === 'tool.failed';
    const text = is_error ? data.error.message : textOf(data.output ?? null);
    const { call_id, name } = data;
    return [{ role: 'tool', content: [{ type: 'tool_result', call_id, name, text, is_error }] }];
  });
}
