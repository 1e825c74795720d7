import type {
  DataOf,
  DeltaEvent,
  JsonObject,
  RunnelError,
  SessionEvent,
  StopReason,
  StreamEvent,
} from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';
import { dataFrames, type Framing } from '@runnel/streaming';
import { failureOf } from '../bridge/follow-run';
import { sourcesOf, UiPage } from './ui-page';

const FINISH_REASONS: Partial<Record<StopReason, string>> = {
  end_turn: 'stop',
  stop_sequence: 'stop',
  max_tokens: 'length',
  tool_use: 'tool-calls',
  refusal: 'content-filter',
  content_filter: 'content-filter',
};

const RESTARTED =
  'answer_restarted: The answer was begun again, and this version of the AI SDK cannot take text back. Call resumeStream().';

export interface UiStart {
  /** Each frame says where it leaves the page, for a transport that can resume there. */
  resumable: boolean;
  after?: number;
  position?: string;
}

/** A position is the stream's cursor, the sequence seen, the open step and the open parts, joined by `!`. */
export const cursorIn = (position: string): string => position.split('!')[0] ?? '';

/** Turns a run's events into the AI SDK's UI message stream. It ends where the run ends, or waits for the page. */
export class UiChunks implements Framing {
  readonly opening: string;
  readonly translates = true;
  /** The message whose step is open; null once that has been discarded, as the next takes its place. */
  private step: string | null | undefined;
  /** The kind of each open part of that message. */
  private readonly parts = new Map<number, string>();
  private hasText = false;
  private seen: number;
  /** The page shows text that was taken back, so it must start over. */
  isCut = false;

  constructor(
    private readonly run: Run,
    private readonly log: readonly SessionEvent[],
    private readonly page: UiPage,
    private readonly start: UiStart,
  ) {
    const [, seen = start.after ?? 0, step = '', ...parts] = start.position?.split('!') ?? [];
    this.seen = Number(seen) || 0;
    this.step = step === '-' ? null : step || undefined;
    for (const part of parts)
      this.parts.set(Number(part.slice(1)), part.startsWith('t') ? 'text' : 'reasoning');
    this.hasText = parts.some((part) => part.startsWith('t'));
    const first =
      start.position === undefined ? dataFrames([{ type: 'start', messageId: run.record.id }]) : '';
    this.opening = first || ': resumed\n\n';
  }

  get isOver(): boolean {
    return this.isCut || this.page.isLevel(this.run, this.log, this.seen);
  }

  frame(event: StreamEvent, _json: string, cursor: string): string {
    if ('sequence' in event) this.seen = event.sequence;
    const text = dataFrames(this.chunksOf(event));
    if (!text || !this.start.resumable) return text;
    const parts = Array.from(this.parts, ([part, kind]) => `!${kind.charAt(0)}${part}`).join('');
    return `${text}id: ${cursor}!${this.seen}!${this.step === null ? '-' : (this.step ?? '')}${parts}\n\n`;
  }

  closing(): string {
    const { cancel_reason, stop_reason } = this.run.record;
    const errorText = failureOf(this.run, this.page.caller)?.message ?? (this.isCut && RESTARTED);
    const finish = {
      type: 'finish',
      finishReason: FINISH_REASONS[stop_reason ?? 'unknown'] ?? 'other',
    };
    const ending = errorText
      ? { type: 'error', errorText }
      : cancel_reason
        ? { type: 'abort', reason: cancel_reason }
        : finish;
    return `${dataFrames([...this.endParts(), ...(this.step === undefined ? [] : [{ type: 'finish-step' }]), ending])}data: [DONE]\n\n`;
  }

  interruption({ code, message }: RunnelError): string {
    return dataFrames([{ type: 'error', errorText: `${code}: ${message}` }]);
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
        return [
          ...refusals,
          ...this.enter(message_id),
          ...this.endParts(),
          ...sourcesOf(message_id, content),
        ];
      }
      case 'message.discarded':
        return this.step === event.data.message_id ? this.discard() : [];
      case 'approval.requested':
        return approvalChunks(event.data, this.page.mayDecide(this.run, event.data.call_id));
      case 'approval.granted':
        return this.run.violations.has(event.data.call_id)
          ? [{ type: 'tool-output-available', toolCallId: event.data.call_id, output: 'approved' }]
          : [];
      case 'tool.started': {
        const { call_id: toolCallId, name: toolName, input } = event.data;
        const call = this.run.calls.get(toolCallId);
        // In a replay, the client must not run again what it has answered.
        const providerExecuted = !call || !this.page.mayAnswer(call) || call.result !== undefined;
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
    const opening = this.parts.has(part)
      ? []
      : [...this.enter(message_id), { type: `${kind}-start`, id }];
    this.parts.set(part, kind);
    this.hasText ||= kind === 'text';
    return [...opening, { type: `${kind}-delta`, id, delta: text }];
  }

  /** Where a step cannot be reset, lost reasoning may stay on the page, but lost text may not. */
  private discard(): JsonObject[] {
    if (!this.page.resetsSteps) {
      this.isCut = this.hasText;
      return this.endParts();
    }
    this.step = null;
    this.parts.clear();
    return [{ type: 'reset-step' }];
  }

  private enter(messageId: string): JsonObject[] {
    const { step } = this;
    this.step = messageId;
    if (step === messageId || step === null) return [];
    return [...(step ? [{ type: 'finish-step' }] : []), { type: 'start-step' }];
  }

  private endParts(): JsonObject[] {
    const ends = [...this.parts].map(([part, kind]) => ({
      type: `${kind}-end`,
      id: `${this.step}_${part}`,
    }));
    this.hasText = false;
    this.parts.clear();
    return ends;
  }

  private failure({
    call_id: toolCallId,
    name: toolName,
    error: { message: errorText },
  }: DataOf<'tool.failed'>): JsonObject {
    const { approval, started, input } = this.run.calls.get(toolCallId) ?? {};
    if (approval === 'denied' && this.page.showsDenials)
      return { type: 'tool-output-denied', toolCallId };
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
function approvalChunks(
  { call_id: toolCallId, name: toolName, input }: DataOf<'approval.requested'>,
  asksPage: boolean,
): JsonObject[] {
  return [
    { type: 'tool-input-start', toolCallId, toolName },
    { type: 'tool-input-delta', toolCallId, inputTextDelta: JSON.stringify(input) },
    ...(asksPage ? [{ type: 'tool-approval-request', toolCallId, approvalId: toolCallId }] : []),
  ];
}
