import type { JsonObject, StopReason } from '@runnel/contracts';
import type OpenAI from 'openai';
import type { Answer, AnswerPart, OpenPart } from '../answer';
import type { Ending } from '../provider';
import { errorFrom } from '../provider-error';
import { ifAny, usageFrom } from '../wire/clients';
import type { StreamFold } from '../wire/read-events';

type Event = OpenAI.Responses.ResponseStreamEvent;
type OutputItem = OpenAI.Responses.ResponseOutputItem;

const INCOMPLETE_REASONS: Record<string, StopReason> = {
  max_output_tokens: 'max_tokens',
  content_filter: 'content_filter',
};

export class ResponsesFold implements StreamFold<Event> {
  /** For each type of part, by the index of its output item. */
  private readonly parts = new Map<AnswerPart['type'], Map<number, OpenPart>>();

  private searches = 0;

  constructor(private readonly answer: Answer) {}

  take(event: Event): Ending | undefined {
    switch (event.type) {
      case 'response.output_text.delta':
        this.answer.append(this.part('text', event.output_index), event.delta);
        break;
      case 'response.reasoning_summary_text.delta':
      case 'response.reasoning_text.delta':
        this.answer.append(this.part('reasoning', event.output_index), event.delta);
        break;
      case 'response.refusal.delta':
        this.answer.append(this.part('refusal', event.output_index), event.delta);
        break;
      case 'response.function_call_arguments.delta':
        this.answer.append(this.part('tool_call', event.output_index), event.delta);
        break;
      case 'response.output_item.added':
        if (event.item.type === 'function_call') this.name(event.item, event.output_index);
        if (event.item.type === 'reasoning') this.part('reasoning', event.output_index);
        this.answer.isBusy = event.item.type !== 'function_call' && event.item.type !== 'message';
        break;
      case 'response.output_item.done':
        this.answer.isBusy = false;
        this.complete(event.item, event.output_index);
        break;
      case 'response.created':
        this.answer.responseId = event.response.id;
        this.answer.responseModel = event.response.model;
        break;
      case 'response.completed':
      case 'response.incomplete':
        return this.end(event.response, event.type === 'response.completed');
      case 'response.failed':
        throw errorFrom(event.response.error);
      case 'error':
        throw errorFrom(event);
      default:
        if ('error' in event && event.error && !('item_id' in event)) throw errorFrom(event);
    }
    return undefined;
  }

  takeWhole(body: JsonObject): Ending | undefined {
    const response = body as unknown as OpenAI.Responses.Response;
    if (
      !Array.isArray(body.output) ||
      (response.status !== 'completed' && response.status !== 'incomplete')
    )
      return undefined;
    this.answer.responseId = response.id;
    for (const [index, item] of response.output.entries()) this.complete(item, index);
    return this.end(response, response.status === 'completed');
  }

  private part<Type extends AnswerPart['type']>(type: Type, index: number): OpenPart<Type> {
    let ofType = this.parts.get(type);
    if (!ofType) this.parts.set(type, (ofType = new Map<number, OpenPart>()));
    let part = ofType.get(index);
    if (!part) ofType.set(index, (part = this.answer.open(type) as OpenPart));
    return part as OpenPart<Type>;
  }

  private name({ call_id, name }: OpenAI.Responses.ResponseFunctionToolCall, index: number): void {
    Object.assign(this.part('tool_call', index).part, { call_id, name });
  }

  /** Only the finished item has all its fields, and some servers send no deltas before it. */
  private complete(item: OutputItem, index: number): void {
    if (item.type === 'function_call') {
      this.name(item, index);
      this.answer.complete(this.part('tool_call', index), item.arguments);
    } else if (item.type === 'reasoning') {
      const reasoning = this.part('reasoning', index);
      const { id, summary = [], content, encrypted_content } = item as Partial<typeof item>;
      this.answer.complete(reasoning, [...summary, ...(content ?? [])].map((c) => c.text).join(''));
      // With nothing stored at the provider, an item that has only its id cannot be sent back.
      if (!encrypted_content && !content?.length) return;
      const body = encrypted_content ? { encrypted_content } : { content };
      reasoning.part.opaque = { item: { type: 'reasoning', id, summary, ...body } };
    } else if (item.type === 'web_search_call') {
      // Opening a page that a search has found is not charged.
      const { action } = item as Partial<typeof item>;
      if ((action?.type ?? 'search') === 'search') this.searches += 1;
    } else if (item.type === 'message') {
      const { content = [], phase } = item as Partial<typeof item>;
      const text = content.map((c) => (c.type === 'output_text' ? c.text : '')).join('');
      const refusal = content.map((c) => (c.type === 'refusal' ? c.refusal : '')).join('');
      if (refusal) this.answer.complete(this.part('refusal', index), refusal);
      if (!text) return;
      this.answer.complete(this.part('text', index), text);
      if (phase) this.part('text', index).part.phase = phase;
      for (const note of content.flatMap((c) =>
        c.type === 'output_text' ? ((c as Partial<typeof c>).annotations ?? []) : [],
      )) {
        if (note.type === 'url_citation')
          this.answer.cite(this.part('text', index), { url: note.url, title: note.title });
        else if ('filename' in note)
          this.answer.cite(this.part('text', index), { title: note.filename });
      }
    }
  }

  private end(response: OpenAI.Responses.Response, completed: boolean): Ending {
    const usage = response.usage as Partial<OpenAI.Responses.ResponseUsage> | null | undefined;
    this.answer.serviceTier = response.service_tier ?? undefined;
    if (usage) {
      this.answer.rawUsage = { ...usage };
      this.answer.usage = usageFrom({
        input_tokens: usage.input_tokens,
        output_tokens: usage.output_tokens,
        cache_read_tokens: usage.input_tokens_details?.cached_tokens,
        cache_write_tokens: usage.input_tokens_details?.cache_write_tokens,
        reasoning_tokens: usage.output_tokens_details?.reasoning_tokens,
        ...ifAny('web_searches', this.searches),
      });
    }
    if (!completed) {
      const reason = response.incomplete_details?.reason ?? 'incomplete';
      return { stopReason: INCOMPLETE_REASONS[reason] ?? 'unknown', rawStopReason: reason };
    }
    const refused = this.parts.has('refusal') ? 'refusal' : 'end_turn';
    return {
      stopReason: this.parts.has('tool_call') ? 'tool_use' : refused,
      rawStopReason: 'completed',
    };
  }
}
