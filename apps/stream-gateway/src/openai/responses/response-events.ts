import {
  endsRun,
  JsonObject,
  type DataOf,
  type DeltaEvent,
  type EventOf,
  type Failure,
  type StreamEvent,
} from '@runnel/contracts';
import type { Run } from '@runnel/sessions/domain';
import type { Framing } from '@runnel/streaming';
import { Bridge } from '../../bridge/bridge';
import { failureOf, flagIn } from '../../bridge/follow-run';
import { goesOnAfter, TEXT_LOST } from '../answer-fields';
import { itemId } from './item-ids';
import {
  callItem,
  messageIdOf,
  reasoningTextOf,
  spokenItems,
  textPart,
  type MessageItem,
  type OutputItem,
} from './output-items';
import { createdResponse, responseOf } from './response-object';

/**
 * Each of the run's logged events has a block of sequence numbers. Its own events take the first
 * ones, and text that follows it is numbered by where it ends, however it was cut into deltas.
 * Where reasoning is shown, that has the first half of the rest.
 */
const BLOCK = 1e9;
const DELTAS_FROM = 100;
const MAX_ANNOTATION_EVENTS = 64;

/** These stand before a message's first token, for a live viewer and in a replay alike. */
const OPENERS = [
  'run.started',
  'run.rerouted',
  'message.completed',
  'message.discarded',
  'tool.started',
];

/** How events are written. A WebSocket has one message for each line. */
const WIRES = {
  sse: (type: string, json: string): string => `event: ${type}\ndata: ${json}\n\n`,
  socket: (_type: string, json: string): string => `${json}\n`,
};

export interface Delivery {
  wire?: keyof typeof WIRES;
  /** The last sequence number that the client has. */
  after?: number;
  /** An `error` event follows `response.failed`. */
  throws?: boolean;
}

/**
 * The OpenAI SDK yields `response.failed` like any other event, and programs written for 0.1.0 count
 * on that. LangChain drops the event, so there half an answer would look whole.
 */
export function throwsOnFailure(bridge: Bridge): boolean {
  return (
    flagIn(bridge, 'Runnel-Throw-On-Failure') ??
    /langchain/i.test(bridge.connection.header('user-agent') ?? '')
  );
}

interface OpenItem {
  id: string;
  index: number;
  /** The characters so far, and the latest part that they came from. */
  length: number;
  part: number;
}

/** Turns a run's events, always from its start, into the Responses events after `sent`. */
export class ResponseEvents implements Framing {
  readonly opening = '';
  readonly translates = true;
  /** Text that was sent has been taken back. */
  isOver = false;
  private block = 0;
  private text = '';
  /** An item has its place from when it is added. */
  private readonly output: (JsonObject | undefined)[] = [];
  private message: OpenItem | undefined;
  private reasoning: OpenItem | undefined;
  private readonly textFrom: number;
  private readonly wire: typeof WIRES.sse;
  private sent: number;

  constructor(
    private readonly bridge: Bridge,
    private readonly run: Run,
    private readonly delivery: Delivery,
  ) {
    this.wire = WIRES[delivery.wire ?? 'sse'];
    this.sent = delivery.after ?? -1;
    this.textFrom = run.client?.reasoning === true ? BLOCK / 2 : DELTAS_FROM;
  }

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
    const failure = this.isOver ? TEXT_LOST : failureOf(this.run, this.bridge.caller);
    return failure && this.delivery.throws ? this.interruption(failure) : '';
  }

  /** The SDK throws at an event that has an `error`. */
  interruption({ code, message }: Failure): string {
    const error = { type: 'server_error', code, message, param: null };
    return this.wire(
      'error',
      JSON.stringify({ ...error, type: 'error', sequence_number: this.sent, error }),
    );
  }

  private logged(event: StreamEvent, block: number): void {
    const showedText = this.sent >= this.block + this.textFrom && this.sent <= block;
    if (OPENERS.includes(event.type)) this.block = block;

    if (event.type === 'run.requested') {
      // The response can hold megabytes of instructions, so it is serialised once for both events.
      const fields = JSON.stringify({ response: createdResponse(this.bridge, this.run) });
      this.emit(0, 'created', fields);
      this.emit(1, 'in_progress', fields);
    } else if (event.type === 'message.completed') {
      this.finishAnswer(event);
    } else if (event.type === 'tool.started' && event.data.runner === 'caller') {
      this.addCall(event.data);
    } else if (event.type === 'message.discarded') {
      // A reasoning item stays open for the next attempt, and is done with that attempt's text.
      if (this.message?.index === this.output.length - 1) this.output.pop();
      this.message = undefined;
      if (showedText && goesOnAfter(this.run, event.data)) this.fail(block);
    } else if (endsRun(event.type)) {
      const response = responseOf(this.bridge, this.run);
      this.emit(block, response.status === 'cancelled' ? 'incomplete' : String(response.status), {
        response,
      });
    }
  }

  private delta({ message_id, kind, part, text }: DeltaEvent['data']): void {
    const { draft, messages } = this.run;
    // A replay leaves out the checkpoints of an attempt that is known to be discarded.
    if (draft?.messageId !== message_id && !messages.some(({ id }) => id === message_id)) return;
    const isText = kind === 'text';
    // Reasoning that follows the text comes whole, when its item is done.
    if (!isText && (kind !== 'reasoning' || this.textFrom === DELTAS_FROM || this.message)) return;
    const first = this.block + (isText ? this.textFrom : DELTAS_FROM);
    const open = isText
      ? (this.message ??= this.addMessage(message_id, first))
      : (this.reasoning ??= this.addReasoning(message_id, first));
    if (isText && part < open.part) {
      // The end of an earlier part was lost on its way here, and can no longer go where it belongs.
      this.fail(this.block + BLOCK);
      return;
    }
    const start = first + 1 + open.length;
    open.part = part;
    open.length += text.length;
    const place = { item_id: open.id, output_index: open.index };
    const delta = text.slice(Math.max(0, this.sent - start));
    if (isText)
      this.emit(start + text.length, 'output_text.delta', {
        ...place,
        content_index: 0,
        delta,
        logprobs: [],
      });
    else
      this.emit(start + text.length, 'reasoning_summary_text.delta', {
        ...place,
        summary_index: 0,
        delta,
      });
  }

  private add(number: number, item: OutputItem): OpenItem {
    const index = this.output.push(undefined) - 1;
    this.emit(number, 'output_item.added', { output_index: index, item });
    return { id: item.id, index, length: 0, part: 0 };
  }

  private addMessage(messageId: string, number: number, hasText = true): OpenItem {
    const id = messageIdOf(this.run, { id: messageId, sequence: Infinity });
    const open = this.add(number, {
      id,
      type: 'message',
      role: 'assistant',
      status: 'in_progress',
      content: [],
    });
    if (hasText)
      this.emit(number + 1, 'content_part.added', {
        item_id: id,
        output_index: open.index,
        content_index: 0,
        part: textPart(''),
      });
    return open;
  }

  private addReasoning(messageId: string, number: number, hasText = true): OpenItem {
    const id = itemId('rs', this.run, messageId);
    const open = this.add(number, { id, type: 'reasoning', summary: [] });
    const part = { type: 'summary_text', text: '' };
    if (hasText)
      this.emit(number + 1, 'reasoning_summary_part.added', {
        item_id: id,
        output_index: open.index,
        summary_index: 0,
        part,
      });
    return open;
  }

  private finishAnswer({
    data: { message_id: id, content, partial, issuer },
    sequence,
  }: EventOf<'message.completed'>): void {
    const answer = { id, content, partial, issuer: issuer ?? null, sequence };
    const items = spokenItems(this.bridge, this.run, answer);
    if (this.reasoning && !items.some(({ type }) => type === 'reasoning'))
      items.unshift({ id: this.reasoning.id, type: 'reasoning', summary: [] });
    let number = this.block;
    for (const item of items)
      number =
        item.type === 'message'
          ? this.finishMessage(id, item as MessageItem, number)
          : this.finishReasoning(id, item, reasoningTextOf(answer), number);
    this.message = this.reasoning = undefined;
  }

  private finishReasoning(messageId: string, item: OutputItem, text: string, from: number): number {
    const isNew = !this.reasoning;
    const { index } = this.reasoning ?? this.addReasoning(messageId, from, text !== '');
    const place = { item_id: item.id, output_index: index, summary_index: 0 };
    if (isNew && text)
      this.emit(from + 2, 'reasoning_summary_text.delta', { ...place, delta: text });
    if (!isNew || text) {
      this.emit(from + 3, 'reasoning_summary_text.done', { ...place, text });
      this.emit(from + 4, 'reasoning_summary_part.done', {
        ...place,
        part: { type: 'summary_text', text },
      });
    }
    return this.finishItem(from + 5, index, item);
  }

  private finishMessage(messageId: string, item: MessageItem, from: number): number {
    let number = from;
    const { index } = this.message ?? this.addMessage(messageId, number++, false);
    for (const [content_index, part] of item.content.entries()) {
      const place = { item_id: item.id, output_index: index, content_index };
      if (part.type === 'refusal') {
        this.emit(number++, 'content_part.added', { ...place, part: { ...part, refusal: '' } });
        this.emit(number++, 'refusal.delta', { ...place, delta: part.refusal });
        this.emit(number++, 'refusal.done', { ...place, refusal: part.refusal });
      } else {
        const annotations = this.run.client
          ? (part.annotations as JsonObject[]).slice(0, MAX_ANNOTATION_EVENTS)
          : [];
        for (const [annotation_index, annotation] of annotations.entries())
          this.emit(number++, 'output_text.annotation.added', {
            ...place,
            annotation_index,
            annotation,
          });
        this.emit(number++, 'output_text.done', { ...place, text: part.text, logprobs: [] });
      }
      this.emit(number++, 'content_part.done', { ...place, part });
    }
    return this.finishItem(number, index, item);
  }

  private finishItem(number: number, index: number, item: OutputItem): number {
    this.output[index] = item;
    this.emit(number, 'output_item.done', { output_index: index, item });
    return number + 1;
  }

  /** A call is shown only once the run's policies have let it through, so it comes whole. */
  private addCall({ call_id, name, input }: DataOf<'tool.started'>): void {
    const answer = this.run.messages.findLast(({ content }) =>
      content.some((part) => part.type === 'tool_call' && part.call_id === call_id),
    );
    if (!answer) return;
    const item = callItem(this.run, answer, { id: call_id, name, input });
    const field = 'input' in item ? 'input' : 'arguments';
    const events = `${item.type}_${field}`;
    const { index } = this.add(this.block, { ...item, status: 'in_progress', [field]: '' });
    const place = { item_id: item.id, output_index: index };
    this.emit(this.block + 1, `${events}.delta`, { ...place, delta: item[field] });
    this.emit(this.block + 2, `${events}.done`, {
      ...place,
      name: item.name,
      [field]: item[field],
    });
    this.finishItem(this.block + 3, index, item);
  }

  private fail(number: number): void {
    const response = {
      ...responseOf(this.bridge, this.run),
      status: 'failed',
      error: TEXT_LOST,
      output: this.output.filter(Boolean),
    };
    this.emit(number, 'failed', { response });
    this.isOver = true;
  }

  private emit(sequence_number: number, name: string, fields: JsonObject | string): void {
    if (sequence_number <= this.sent) return;
    this.sent = sequence_number;
    const type = `response.${name}`;
    const json = typeof fields === 'string' ? fields : JSON.stringify(fields);
    this.text += this.wire(
      type,
      `{"type":"${type}","sequence_number":${sequence_number},${json.slice(1)}`,
    );
  }
}
