import type Anthropic from '@anthropic-ai/sdk';
import type { JsonObject, StopReason } from '@runnel/contracts';
import { parseArguments } from '@runnel/json';
import type { Answer, OpenPart } from '../answer';
import type { Ending } from '../provider';
import { errorFrom } from '../provider-error';
import { ifAny, usageFrom } from '../wire/clients';
import type { StreamFold } from '../wire/read-events';

type Event = Anthropic.RawMessageStreamEvent | { type: 'error'; error: unknown };

const STOP_REASONS: Record<string, StopReason> = {
  end_turn: 'end_turn',
  max_tokens: 'max_tokens',
  model_context_window_exceeded: 'max_tokens',
  stop_sequence: 'stop_sequence',
  tool_use: 'tool_use',
  refusal: 'refusal',
};

export class AnthropicFold implements StreamFold<Event> {
  /** By block index. */
  private readonly blocks = new Map<number, OpenPart>();
  private stop: string | undefined;
  /** The blocks of a hosted search, which go back to the provider as they came. */
  private readonly hosted = new Map<number, { block: JsonObject; input: string }>();

  constructor(private readonly answer: Answer) {}

  take(event: Event): Ending | undefined {
    switch (event.type) {
      case 'content_block_delta':
        this.extend(event);
        break;
      case 'content_block_start':
        this.begin(event);
        break;
      case 'content_block_stop':
        this.close(event.index);
        break;
      case 'message_start':
        this.answer.responseId = event.message.id;
        this.answer.responseModel = event.message.model;
        this.count(event.message.usage);
        break;
      case 'message_delta':
        this.stop = event.delta.stop_reason ?? this.stop;
        this.explain(event.delta.stop_details);
        this.count(event.usage);
        break;
      case 'message_stop':
        return {
          stopReason: STOP_REASONS[this.stop ?? ''] ?? 'unknown',
          rawStopReason: this.stop,
          ...(this.stop === 'pause_turn' && { pauses: true }),
        };
      case 'error':
        throw errorFrom(event);
      default:
    }
    return undefined;
  }

  takeWhole(body: JsonObject): Ending | undefined {
    if (!Array.isArray(body.content)) return undefined;
    const message = body as unknown as Anthropic.Message;
    this.take({ type: 'message_start', message });
    for (const [index, block] of message.content.entries()) {
      this.begin({ type: 'content_block_start', index, content_block: block });
      const open = this.blocks.get(index);
      if (open && block.type === 'tool_use')
        this.answer.complete(open, JSON.stringify(block.input));
    }
    this.stop = message.stop_reason ?? undefined;
    this.explain(message.stop_details);
    return this.take({ type: 'message_stop' });
  }

  private explain(details: Anthropic.RefusalStopDetails | null | undefined): void {
    const reason = [details?.category, details?.explanation].filter(Boolean).join(': ');
    if (reason) this.answer.refusedBecause = reason.toWellFormed();
  }

  private cite(target: OpenPart, citation: Anthropic.TextCitation): void {
    const { cited_text } = citation;
    if (citation.type === 'web_search_result_location')
      this.answer.cite(target, {
        url: citation.url,
        title: citation.title ?? undefined,
        cited_text,
      });
    else if ('document_title' in citation)
      this.answer.cite(target, {
        title: citation.document_title ?? undefined,
        cited_text,
        page: 'start_page_number' in citation ? citation.start_page_number : undefined,
      });
  }

  private close(index: number): void {
    const hosted = this.hosted.get(index);
    if (hosted?.input) hosted.block.input = parseArguments(hosted.input) ?? {};
    // The search itself runs after its block has ended.
    this.answer.isBusy = hosted?.block.type === 'server_tool_use';
  }

  private begin({ index, content_block: block }: Anthropic.RawContentBlockStartEvent): void {
    // A tool's input is held back too, until it is valid JSON.
    this.answer.isBusy = block.type !== 'text';
    if (block.type === 'text') {
      const text = this.answer.open('text');
      this.blocks.set(index, text);
      this.answer.append(text, block.text);
      for (const citation of block.citations ?? []) this.cite(text, citation);
    } else if (block.type === 'thinking') {
      const reasoning = this.answer.open('reasoning');
      this.blocks.set(index, reasoning);
      if (block.signature) reasoning.part.opaque = { signature: block.signature };
      this.answer.append(reasoning, block.thinking);
    } else if (block.type === 'redacted_thinking') {
      this.answer.open('reasoning').part.opaque = { redacted: block.data };
    } else if (
      block.type === 'web_search_tool_result' ||
      (block.type === 'server_tool_use' && block.name === 'web_search')
    ) {
      const hosted = { block: { ...block }, input: '' };
      this.hosted.set(index, hosted);
      this.answer.open('reasoning').part.opaque = { block: hosted.block };
    } else if (block.type === 'tool_use') {
      const call = this.answer.open('tool_call');
      this.blocks.set(index, call);
      Object.assign(call.part, { call_id: block.id, name: block.name });
    }
  }

  private extend({ index, delta }: Anthropic.RawContentBlockDeltaEvent): void {
    const hosted = this.hosted.get(index);
    if (hosted && delta.type === 'input_json_delta') hosted.input += delta.partial_json;
    const block = this.blocks.get(index);
    if (!block) return;
    if (delta.type === 'text_delta') this.answer.append(block, delta.text);
    else if (delta.type === 'signature_delta' && block.part.type === 'reasoning')
      block.part.opaque = { signature: delta.signature };
    else if (delta.type === 'citations_delta') this.cite(block, delta.citation);
    else if (delta.type === 'thinking_delta') this.answer.append(block, delta.thinking);
    else if (delta.type === 'input_json_delta') this.answer.append(block, delta.partial_json);
  }

  /** Later figures overwrite earlier ones. Anthropic's input count leaves cached tokens out. */
  private count(given: object | undefined): void {
    if (!given) return;
    const stated = Object.entries(given).filter(([, value]) => value !== null);
    const raw: JsonObject = { ...this.answer.rawUsage, ...Object.fromEntries(stated) };
    const usage = raw as Partial<Anthropic.Usage>;
    const read = usage.cache_read_input_tokens ?? 0;
    const written = usage.cache_creation_input_tokens ?? 0;
    this.answer.rawUsage = raw;
    this.answer.usage = usageFrom({
      input_tokens: (usage.input_tokens ?? 0) + read + written,
      output_tokens: usage.output_tokens,
      cache_read_tokens: read,
      cache_write_tokens: written,
      ...ifAny('cache_write_1h_tokens', usage.cache_creation?.ephemeral_1h_input_tokens),
      ...ifAny('web_searches', usage.server_tool_use?.web_search_requests),
      reasoning_tokens: usage.output_tokens_details?.thinking_tokens,
    });
  }
}
