import type { Caller } from '@runnel/access';
import {
  endsRun,
  textOf,
  type DataOf,
  type DeltaEvent,
  type JsonObject,
  type RunnelError,
  type StreamEvent,
} from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';
import type { Framing } from '../sse-response';
import { callItem, messageItem, responseOf, textPart } from './response-object';

/**
 * Each of the run's logged events has a block of sequence numbers. Its own events take the first
 * ones, and text that follows it is numbered by where it ends, however it was cut into deltas.
 */
const BLOCK = 1e9;
const TEXT_FROM = 100;

/** These stand before a message's first token, for a live viewer and in a replay alike. */
const OPENERS = [
  'run.started',
  'run.rerouted',
  'message.completed',
  'message.discarded',
  'tool.started',
];

const LOST = {
  code: 'server_error',
  message: 'The answer was interrupted after some of its text had been sent.',
};

/** Turns a run's events, always from its start, into the Responses events after `sent`. */
export class ResponseEvents implements Framing {
  readonly opening = '';
  readonly translates = true;
  isOver = false;
  private block = 0;
  private text = '';
  private readonly output: JsonObject[] = [];
  private open: { part: number; length: number } | undefined;

  constructor(
    private readonly run: Run,
    private readonly reader: Caller,
    private sent = -1,
  ) {}

  frame(event: StreamEvent): string {
    this.text = '';
    if (event.type === 'message.delta') this.delta(event.data);
    else
      this.logged(
        event,
        'sequence' in event ? (event.sequence - this.run.requestedAt) * BLOCK : this.block + BLOCK,
      );
    return this.text;
  }

  closing(): string {
    return '';
  }

  /** The SDK throws at an event that has an `error`. */
  interruption({ code, message }: RunnelError): string {
    const error = { type: 'server_error', code, message, param: null };
    return `event: error\ndata: ${JSON.stringify({ ...error, type: 'error', sequence_number: this.sent, error })}\n\n`;
  }

  private logged(event: StreamEvent, block: number): void {
    const showedText = this.sent >= this.block + TEXT_FROM && this.sent <= block;
    if (OPENERS.includes(event.type)) this.block = block;

    if (event.type === 'run.requested') {
      const response = {
        ...responseOf(this.run, this.reader),
        status: 'in_progress',
        output: [],
        usage: null,
        error: null,
        incomplete_details: null,
        completed_at: null,
      };
      // The response can hold megabytes of instructions, so it is serialised once for both events.
      const fields = JSON.stringify({ response });
      this.emit(0, 'created', fields);
      this.emit(1, 'in_progress', fields);
    } else if (event.type === 'message.completed') {
      this.finishMessage(event.data);
    } else if (event.type === 'tool.started' && event.data.runner === 'caller') {
      this.addCall(event.data);
    } else if (event.type === 'message.discarded') {
      this.open = undefined;
      // This protocol cannot take text back. A run that makes no second attempt says why itself.
      const failsNext =
        event.data.reason === 'provider_failed' && this.run.options.retry_after_text === false;
      if (showedText && !failsNext) this.fail(block);
    } else if (endsRun(event.type)) {
      const response = responseOf(this.run, this.reader);
      this.emit(block, response.status === 'cancelled' ? 'incomplete' : String(response.status), {
        response,
      });
    }
  }

  private delta({ message_id, kind, part, text }: DeltaEvent['data']): void {
    const { draft, messages } = this.run;
    // A replay leaves out the checkpoints of an attempt that is known to be discarded.
    if (
      kind !== 'text' ||
      (draft?.messageId !== message_id && !messages.some(({ id }) => id === message_id))
    )
      return;
    const place = { item_id: message_id, output_index: this.output.length, content_index: 0 };
    const first = this.block + TEXT_FROM;
    if (!this.open) {
      this.emit(first, 'output_item.added', {
        output_index: place.output_index,
        item: emptyMessage(message_id),
      });
      this.emit(first + 1, 'content_part.added', { ...place, part: textPart('') });
    }
    const { length = 0, part: latest = 0 } = this.open ?? {};
    if (part < latest) {
      // The end of an earlier part was lost on its way here, and can no longer go where it belongs.
      this.fail(this.block + BLOCK);
      return;
    }
    this.open = { part, length: length + text.length };
    const start = first + 1 + length;
    this.emit(start + text.length, 'output_text.delta', {
      ...place,
      delta: text.slice(Math.max(0, this.sent - start)),
      logprobs: [],
    });
  }

  private finishMessage({ message_id: id, content, partial }: DataOf<'message.completed'>): void {
    const item = messageItem({ id, content, partial });
    const output_index = this.output.length;
    const text = textOf(content);
    let number = this.block;
    if (item && !this.open)
      this.emit(number++, 'output_item.added', { output_index, item: emptyMessage(id) });
    for (const [content_index, part] of item?.content.entries() ?? []) {
      const place = { item_id: id, output_index, content_index };
      if (part.type === 'refusal') {
        this.emit(number++, 'content_part.added', { ...place, part: { ...part, refusal: '' } });
        this.emit(number++, 'refusal.delta', { ...place, delta: part.refusal });
        this.emit(number++, 'refusal.done', { ...place, refusal: part.refusal });
      } else this.emit(number++, 'output_text.done', { ...place, text, logprobs: [] });
      this.emit(number++, 'content_part.done', { ...place, part });
    }
    this.open = undefined;
    if (!item) return;
    this.emit(number, 'output_item.done', { output_index, item });
    this.output.push(item);
  }

  /** A call is shown only once the run's policies have let it through, so it comes whole. */
  private addCall({ call_id, name, input }: DataOf<'tool.started'>): void {
    const item = callItem({ id: call_id, name, input });
    const output_index = this.output.length;
    const place = { item_id: item.id, output_index };
    this.emit(this.block, 'output_item.added', {
      output_index,
      item: { ...item, status: 'in_progress', arguments: '' },
    });
    this.emit(this.block + 1, 'function_call_arguments.delta', { ...place, delta: item.arguments });
    this.emit(this.block + 2, 'function_call_arguments.done', {
      ...place,
      name,
      arguments: item.arguments,
    });
    this.emit(this.block + 3, 'output_item.done', { output_index, item });
    this.output.push(item);
  }

  private fail(number: number): void {
    this.emit(number, 'failed', {
      response: {
        ...responseOf(this.run, this.reader),
        status: 'failed',
        error: LOST,
        output: this.output,
      },
    });
    this.isOver = true;
  }

  private emit(sequence_number: number, name: string, fields: JsonObject | string): void {
    if (sequence_number <= this.sent) return;
    this.sent = sequence_number;
    const type = `response.${name}`;
    const json = typeof fields === 'string' ? fields : JSON.stringify(fields);
    this.text += `event: ${type}\ndata: {"type":"${type}","sequence_number":${sequence_number},${json.slice(1)}\n\n`;
  }
}

function emptyMessage(id: string): JsonObject {
  return { id, type: 'message', role: 'assistant', status: 'in_progress', content: [] };
}
