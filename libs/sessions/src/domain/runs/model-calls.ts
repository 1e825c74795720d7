import type { ModelCall, Part, RunEvent } from '@runnel/contracts';
import { answerId } from '../transcript/messages';

/** Names a call's raw record. `side` counts the side calls of its step. */
export function recordKeyOf(runId: string, attempt: number, step: number, side?: number): string {
  return `${answerId(runId, attempt, step)}${side === undefined ? '' : `_side${side}`}`;
}

export interface LoggedCall {
  call: ModelCall;
  /** The name that its raw record would have. */
  key: string;
  /** The first event that tells how it ended. */
  ending: RunEvent;
}

/** What the model wrote, if the call's ending keeps it. */
export function answerIn({ type, data }: RunEvent): Part[] {
  if (type === 'message.completed') return data.content;
  if (type === 'output.rejected') return [{ type: 'text', text: data.text }];
  if (type === 'context.summarized') return [{ type: 'text', text: data.summary }];
  return type === 'title.written' ? [{ type: 'text', text: data.title }] : [];
}

/** A run's model calls in order. */
export function modelCallsOf(events: readonly RunEvent[]): LoggedCall[] {
  const calls = new Map<string, LoggedCall>();
  let target: Pick<ModelCall, 'provider' | 'model' | 'attempt'> = {
    provider: null,
    model: null,
    attempt: 0,
  };
  let step = 1;
  let sides = 0;
  for (const event of events) {
    const { type, data, run_id, attempt = 0, time } = event;
    // One call can end in several events, such as a discard and a reroute. Each adds what it knows.
    const add = (facts: Partial<ModelCall>, side?: number): void => {
      const key = recordKeyOf(run_id, target.attempt, step, side);
      const known = Object.entries<unknown>(facts).filter(([, value]) => value !== undefined);
      const { call, ending = event } = calls.get(key) ?? {};
      const first = { ...target, step, status: 'failed', ended_at: time } as const;
      calls.set(key, { key, ending, call: { ...first, ...call, ...Object.fromEntries(known) } });
    };
    const charge =
      'usage' in data ? { usage: data.usage, cost_usd: data.cost_usd ?? undefined } : {};
    if (type === 'message.completed') {
      add({
        ...charge,
        status: data.partial ? 'stopped' : 'completed',
        stop_reason: data.stop_reason,
      });
      step += 1;
      sides = 0;
    } else if (type === 'message.discarded' && data.reason !== 'invalid_output') {
      add({ ...charge, status: data.reason === 'provider_failed' ? 'failed' : 'stopped' });
    } else if (type === 'output.rejected') {
      add({ ...charge, error: data.error });
    } else if (
      type === 'context.summarized' ||
      type === 'title.written' ||
      type === 'memory.learned' ||
      type === 'side_call.failed'
    ) {
      const { provider = null, model = null } = data.payer ?? {};
      const purpose = 'purpose' in data ? data.purpose : (data.payer?.purpose ?? 'summary');
      add(
        {
          ...charge,
          provider,
          model,
          purpose,
          ...('error' in data ? { error: data.error } : { status: 'completed' }),
        },
        sides++,
      );
    } else if (type === 'run.rerouted' || type === 'run.failed') {
      if (/^(provider_|context_window)/.test(data.error?.code ?? '')) add({ error: data.error });
    }
    if (type === 'run.started') target = { provider: data.provider, model: data.model, attempt };
    if (type === 'run.rerouted') target = { provider: data.to, model: data.model, attempt };
  }
  return [...calls.values()];
}
