import {
  EventType,
  type AGUIEvent,
  type Message as AgUiMessage,
  type RunFinishedEvent,
} from '@ag-ui/core';
import {
  textOf,
  type DeltaEvent,
  type Failure,
  type SessionEvent,
  type StreamEvent,
} from '@runnel/contracts';
import { resultText, type Run } from '@runnel/sessions/domain';
import { dataFrames, type Framing } from '@runnel/streaming';
import { failureOf } from '../bridge/follow-run';
import { Page } from '../bridge/page';
import { isShown, reasoningIdOf, resultIdOf, type Held } from './ag-ui-messages';

const DECISION = {
  type: 'object',
  properties: { approved: { type: 'boolean' }, reason: { type: 'string' } },
  required: ['approved'],
};

export interface AgUiCall {
  ids: { threadId: string; runId: string };
  page: Page;
  held: Held;
  after?: number;
  /** The stream begins by replacing the client's messages. */
  catchesUp: boolean;
  /** The thread, with this run's answers up to a sequence. */
  messagesAt(sequence: number): AgUiMessage[];
}

/** Turns a run's events into AG-UI's. It ends where the run ends, or waits for the client. */
export class AgUiEvents implements Framing {
  readonly opening: string;
  readonly translates = true;
  private seen: number;
  private textId: string | undefined;
  private reasoningId: string | undefined;
  /** The message of which the client has been shown something. */
  private shownId: string | undefined;
  private readonly calls: Set<string>;

  constructor(
    private readonly run: Run,
    private readonly log: readonly SessionEvent[],
    private readonly call: AgUiCall,
  ) {
    this.seen = call.after ?? 0;
    this.calls = new Set(call.catchesUp ? [] : call.held.calls);
    this.opening = dataFrames([
      { type: EventType.RUN_STARTED, ...call.ids },
      ...(call.catchesUp ? [this.snapshot()] : []),
    ]);
  }

  get isOver(): boolean {
    return this.call.page.isLevel(this.run, this.log, this.seen);
  }

  frame(event: StreamEvent): string {
    if ('sequence' in event) this.seen = event.sequence;
    return dataFrames(this.eventsOf(event));
  }

  closing(): string {
    const failure = failureOf(this.run, this.call.page.caller);
    if (failure) return this.interruption(failure);
    const { output, usage, provider, model } = this.run.record;
    const finished: AGUIEvent = {
      type: EventType.RUN_FINISHED,
      ...this.call.ids,
      outcome: this.outcome(),
      ...(output.json != null && { result: output.json }),
      // A run that waits goes on in another stream, and its tokens must not be counted twice.
      ...(this.run.endedAt !== undefined && {
        usage: [
          {
            provider: provider ?? undefined,
            model: model ?? undefined,
            inputTokens: usage.input_tokens,
            outputTokens: usage.output_tokens,
            totalTokens: usage.input_tokens + usage.output_tokens,
          },
        ],
      }),
    };
    return dataFrames([...this.endMessages(), finished]);
  }

  interruption({ code, message }: Failure): string {
    return dataFrames([{ type: EventType.RUN_ERROR, code, message }]);
  }

  private outcome(): RunFinishedEvent['outcome'] {
    const {
      run,
      call: { page },
    } = this;
    if (run.record.cancel_reason) return { type: 'cancelled' };
    const waits = run.record.waiting_for;
    const interrupts = waits
      .filter(({ kind, call_id }) => kind === 'approval' && page.mayDecide(run, call_id))
      .map(({ call_id, name, input }) => ({
        id: call_id,
        reason: this.calls.has(call_id) ? 'tool_call' : 'confirmation',
        message: `Approve ${name}?`,
        ...(this.calls.has(call_id) && { toolCallId: call_id }),
        responseSchema: DECISION,
        metadata: { name, input },
      }));
    if (interrupts.length > 0) return { type: 'interrupt', interrupts };
    const pending = run.open
      .filter((call) => !call.result && page.mayAnswer(call))
      .map(({ id }) => id);
    return { type: 'success', ...(pending.length > 0 && { pendingToolCallIds: pending }) };
  }

  private eventsOf(event: StreamEvent): AGUIEvent[] {
    switch (event.type) {
      case 'message.delta':
        return this.delta(event.data);
      case 'message.completed': {
        const { message_id, content } = event.data;
        const text = textOf(content, 'refusal');
        return [
          ...(text ? this.delta({ message_id, part: 0, kind: 'text', offset: 0, text }) : []),
          ...this.endMessages(),
        ];
      }
      case 'message.discarded':
        return this.shownId === event.data.message_id
          ? [...this.endMessages(), this.snapshot()]
          : [];
      case 'approval.requested': {
        const { call_id: id, name, input } = event.data;
        return isShown(this.run, { id, name, input }) ? this.toolCall(id) : [];
      }
      case 'tool.started':
        return this.toolCall(event.data.call_id);
      case 'tool.completed':
      case 'tool.failed':
        return this.toolResult(event.data.call_id);
      default:
        return [];
    }
  }

  private delta({ message_id, part, kind, text: delta }: DeltaEvent['data']): AGUIEvent[] {
    if (kind === 'tool_input') return [];
    this.shownId = message_id;
    if (kind === 'text') {
      const opening: AGUIEvent[] = this.textId
        ? []
        : [{ type: EventType.TEXT_MESSAGE_START, messageId: message_id, role: 'assistant' }];
      this.textId = message_id;
      return [
        ...this.endReasoning(),
        ...opening,
        { type: EventType.TEXT_MESSAGE_CONTENT, messageId: message_id, delta },
      ];
    }
    const messageId = reasoningIdOf(message_id, part);
    const opening: AGUIEvent[] =
      this.reasoningId === messageId
        ? []
        : [
            ...this.endReasoning(),
            { type: EventType.REASONING_START, messageId },
            { type: EventType.REASONING_MESSAGE_START, messageId, role: 'reasoning' },
          ];
    this.reasoningId = messageId;
    return [...opening, { type: EventType.REASONING_MESSAGE_CONTENT, messageId, delta }];
  }

  private endReasoning(): AGUIEvent[] {
    const messageId = this.reasoningId;
    this.reasoningId = undefined;
    return messageId
      ? [
          { type: EventType.REASONING_MESSAGE_END, messageId },
          { type: EventType.REASONING_END, messageId },
        ]
      : [];
  }

  private endMessages(): AGUIEvent[] {
    const messageId = this.textId;
    this.textId = undefined;
    return [
      ...this.endReasoning(),
      ...(messageId ? [{ type: EventType.TEXT_MESSAGE_END, messageId } as const] : []),
    ];
  }

  /** A request to pass a limit is no call of the model's, so it has no message and is not shown as one. */
  private toolCall(toolCallId: string): AGUIEvent[] {
    const call = this.run.calls.get(toolCallId);
    const parent = this.run.messages.findLast(({ content }) =>
      content.some((part) => part.type === 'tool_call' && part.call_id === toolCallId),
    );
    if (!call || !parent || this.calls.has(toolCallId)) return [];
    this.calls.add(toolCallId);
    return [
      {
        type: EventType.TOOL_CALL_START,
        toolCallId,
        toolCallName: call.name,
        parentMessageId: parent.id,
      },
      { type: EventType.TOOL_CALL_ARGS, toolCallId, delta: JSON.stringify(call.input ?? {}) },
      { type: EventType.TOOL_CALL_END, toolCallId },
    ];
  }

  private toolResult(toolCallId: string): AGUIEvent[] {
    const { held, catchesUp } = this.call;
    const result = this.run.calls.get(toolCallId)?.result;
    if (!result || (!catchesUp && held.results.has(toolCallId))) return [];
    const messageId = held.results.get(toolCallId) ?? resultIdOf(toolCallId);
    return [
      ...this.toolCall(toolCallId),
      {
        type: EventType.TOOL_CALL_RESULT,
        messageId,
        toolCallId,
        content: resultText(result),
        role: 'tool',
      },
    ];
  }

  private snapshot(): AGUIEvent {
    return { type: EventType.MESSAGES_SNAPSHOT, messages: this.call.messagesAt(this.seen) };
  }
}
