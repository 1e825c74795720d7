import type { Caller } from '@runnel/access';
import { isCallersTool, JsonObject, type Failure, type StreamEvent } from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';
import { dataFrames, type Framing } from '@runnel/streaming';
import { goesOnAfter, TEXT_LOST, warningsOf } from '../answer-fields';
import { errorBody } from '../openai-errors';
import {
  completionFailure,
  completionHead,
  completionText,
  completionUsage,
  finishReasonOf,
  STEP_BREAK,
  toolCallOf,
} from './completion-object';

/** Turns a run's events into the chunks of a streamed chat completion. */
export class CompletionChunks implements Framing {
  readonly opening: string;
  readonly translates = true;
  /** Text that was sent has been taken back. */
  isOver = false;
  private readonly head: string;
  /** The last message whose text was sent. */
  private spokenId: string | undefined;
  private calls = 0;

  constructor(
    private readonly run: Run,
    private readonly reader: Caller,
    private readonly includesUsage: boolean,
  ) {
    this.head = `data: ${JSON.stringify(completionHead(run, 'chat.completion.chunk')).slice(0, -1)}`;
    this.opening = this.chunk({ role: 'assistant', content: '' });
  }

  frame({ type, data }: StreamEvent): string {
    if (type === 'message.delta') {
      if (data.kind === 'reasoning') return this.chunk({ reasoning_content: data.text });
      // Under a schema, what a model says before one of Runnel's own tools would spoil the JSON, so the text comes whole.
      return data.kind === 'text' && !this.holdsText ? this.text(data.message_id, data.text) : '';
    }
    if (type === 'message.discarded')
      this.isOver = this.spokenId === data.message_id && goesOnAfter(this.run, data);
    if (type !== 'tool.started' || data.runner !== 'caller') return '';
    return this.chunk({
      tool_calls: [{ index: this.calls++, ...toolCallOf(this.run, { ...data, id: data.call_id }) }],
    });
  }

  closing(): string {
    const { run, reader } = this;
    const failure = this.isOver ? TEXT_LOST : completionFailure(run, reader);
    if (failure) return this.interruption(failure);
    const { content, annotations } = completionText(run);
    const { refusal } = run.record.output;
    const rest = {
      ...(this.holdsText && { content }),
      ...(refusal && { refusal }),
      ...(annotations.length > 0 && { annotations }),
    };
    return [
      Object.keys(rest).length > 0 ? this.chunk(rest) : '',
      this.write({
        choices: [{ index: 0, delta: {}, logprobs: null, finish_reason: finishReasonOf(run) }],
        ...warningsOf(run, reader),
      }),
      this.includesUsage ? this.write({ choices: [], usage: completionUsage(run) }) : '',
      'data: [DONE]\n\n',
    ].join('');
  }

  /** Clients throw at a chunk that has an `error`. */
  interruption(why: Failure): string {
    const message =
      why.code === 'unavailable'
        ? 'The stream was cut before its end. Send the request again.'
        : why.message;
    return dataFrames([{ error: errorBody(500, { code: why.code, message }) }]);
  }

  private get holdsText(): boolean {
    const { response_schema, tools } = this.run.options;
    return response_schema !== undefined && tools?.every(isCallersTool) === false;
  }

  private text(messageId: string, text: string): string {
    const isNextStep = (this.spokenId ?? messageId) !== messageId;
    this.spokenId = messageId;
    return this.chunk({ content: isNextStep ? STEP_BREAK + text : text });
  }

  private chunk(delta: JsonObject): string {
    return `${this.head},"choices":[{"index":0,"delta":${JSON.stringify(delta)},"logprobs":null,"finish_reason":null}]}\n\n`;
  }

  private write(fields: JsonObject): string {
    return `${this.head},${JSON.stringify(fields).slice(1)}\n\n`;
  }
}
