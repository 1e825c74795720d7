import { isEndUser, type Caller } from '@runnel/access';
import {
  publicFailure,
  type DataOf,
  type DeltaEvent,
  type JsonObject,
  type RunnelError,
  type SessionEvent,
  type StopReason,
  type StreamEvent,
} from '@runnel/contracts';
import { isAtRest, type Run } from '@runnel/sessions/domain';
import type { Framing } from '../sse-response';

const FINISH_REASONS: Partial<Record<StopReason, string>> = {
  end_turn: 'stop',
  stop_sequence: 'stop',
  max_tokens: 'length',
  tool_use: 'tool-calls',
  refusal: 'content-filter',
  content_filter: 'content-filter',
};

const sse = (chunks: JsonObject[]): string =>
  chunks.map((chunk) => `data: ${JSON.stringify(chunk)}\n\n`).join('');

/** Turns a run's events into the AI SDK's UI message stream. It ends where the run ends or waits. */
export class UiChunks implements Framing {
  readonly opening: string;
  readonly translates = true;
  /** The message whose step is open; null once that has been discarded, as the next takes its place. */
  private step: string | null | undefined;
  private readonly parts = new Map<string, string>();

  constructor(
    private readonly run: Run,
    private readonly log: readonly SessionEvent[],
    private readonly reader: Caller,
    private seen = 0,
  ) {
    this.opening = sse([{ type: 'start', messageId: run.record.id }]);
  }

  get isOver(): boolean {
    return (
      isAtRest(this.run) &&
      this.seen >= (this.log.findLast(({ run_id }) => run_id === this.run.record.id)?.sequence ?? 0)
    );
  }

  frame(event: StreamEvent): string {
    if ('sequence' in event) this.seen = event.sequence;
    return sse(this.chunksOf(event));
  }

  closing(): string {
    const { error, cancel_reason, stop_reason } = this.run.record;
    const finish = {
      type: 'finish',
      finishReason: FINISH_REASONS[stop_reason ?? 'unknown'] ?? 'other',
    };
    const ending = error
      ? {
          type: 'error',
          errorText: (isEndUser(this.reader) ? publicFailure(error) : error).message,
        }
      : cancel_reason
        ? { type: 'abort', reason: cancel_reason }
        : finish;
    return `${sse([...this.endParts(), ...(this.step === undefined ? [] : [{ type: 'finish-step' }]), ending])}data: [DONE]\n\n`;
  }

  interruption({ code, message }: RunnelError): string {
    return sse([{ type: 'error', errorText: `${code}: ${message}` }]);
  }

  private chunksOf(event: StreamEvent): JsonObject[] {
    switch (event.type) {
      case 'message.delta':
        return this.delta(event.data);
      case 'message.completed': {
        const { message_id, content } = event.data;
        const refusals = content.flatMap((item, part) =>
          item.type === 'refusal'
            ? this.delta({ message_id, part, kind: 'text', offset: 0, text: item.text })
            : [],
        );
        return [...refusals, ...this.enter(message_id), ...this.endParts()];
      }
      case 'message.discarded':
        if (this.step !== event.data.message_id) return [];
        this.step = null;
        this.parts.clear();
        return [{ type: 'reset-step' }];
      case 'approval.requested':
        return approvalChunks(event.data);
      case 'approval.granted':
        return this.run.violations.has(event.data.call_id)
          ? [{ type: 'tool-output-available', toolCallId: event.data.call_id, output: 'approved' }]
          : [];
      case 'tool.started': {
        const { call_id: toolCallId, name: toolName, input, runner } = event.data;
        // In a replay, the client must not run again what it has answered.
        const providerExecuted =
          runner !== 'caller' || this.run.calls.get(toolCallId)?.result !== undefined;
        return [{ type: 'tool-input-available', toolCallId, toolName, input, providerExecuted }];
      }
      case 'tool.completed':
        return [
          {
            type: 'tool-output-available',
            toolCallId: event.data.call_id,
            output: event.data.output,
          },
        ];
      case 'tool.failed':
        return [this.failure(event.data)];
      default:
        return [];
    }
  }

  private delta({ message_id, part, kind, text }: DeltaEvent['data']): JsonObject[] {
    if (kind === 'tool_input') return [];
    const id = `${message_id}_${part}`;
    const opening = this.parts.has(id)
      ? []
      : [...this.enter(message_id), { type: `${kind}-start`, id }];
    this.parts.set(id, kind);
    return [...opening, { type: `${kind}-delta`, id, delta: text }];
  }

  private enter(messageId: string): JsonObject[] {
    const { step } = this;
    this.step = messageId;
    if (step === messageId || step === null) return [];
    return [...(step ? [{ type: 'finish-step' }] : []), { type: 'start-step' }];
  }

  private endParts(): JsonObject[] {
    const ends = [...this.parts].map(([id, kind]) => ({ type: `${kind}-end`, id }));
    this.parts.clear();
    return ends;
  }

  private failure({
    call_id: toolCallId,
    name: toolName,
    error: { message: errorText },
  }: DataOf<'tool.failed'>): JsonObject {
    const { approval, started, input } = this.run.calls.get(toolCallId) ?? {};
    if (approval === 'denied') return { type: 'tool-output-denied', toolCallId };
    if (approval ?? started) return { type: 'tool-output-error', toolCallId, errorText };
    return {
      type: 'tool-input-error',
      toolCallId,
      toolName,
      input,
      errorText,
      providerExecuted: true,
    };
  }
}

/** `tool-input-available` would have the client run its own tool before anyone has approved. */
function approvalChunks({
  call_id: toolCallId,
  name: toolName,
  input,
}: DataOf<'approval.requested'>): JsonObject[] {
  return [
    { type: 'tool-input-start', toolCallId, toolName },
    { type: 'tool-input-delta', toolCallId, inputTextDelta: JSON.stringify(input) },
    { type: 'tool-approval-request', toolCallId, approvalId: toolCallId },
  ];
}
