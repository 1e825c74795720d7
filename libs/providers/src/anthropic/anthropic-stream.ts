import type Anthropic from '@anthropic-ai/sdk';
import type { JsonObject, StopReason } from '@runnel/contracts';
import type { Answer, OpenPart } from '../answer';
import type { Ending } from '../provider';
import { errorFrom } from '../provider-error';
import { usageFrom } from '../wire/clients';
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
  /** By block index. The blocks of hosted tools have no entry. */
  private readonly blocks = new Map<number, OpenPart>();
  private stop: string | undefined;

  constructor(private readonly answer: Answer) {}

  take(event: Event): Ending | undefined {
    switch (event.type) {
      case 'content_block_delta':
        this.extend(event);
        break;
      case 'content_block_start':
        this.begin(event);
        break;
      case 'message_start':
        this.answer.responseId = event.message.id;
        this.count(event.message.usage);
        break;
      case 'message_delta':
        this.stop = event.delta.stop_reason ?? this.stop;
        this.count(event.usage);
        break;
      case 'message_stop':
        return { stopReason: STOP_REASONS[this.stop ?? ''] ?? 'unknown', rawStopReason: this.stop };
      case 'error':
        throw errorFrom(event);
      default:
    }
    return undefined;
  }

  private begin({ index, content_block: block }: Anthropic.RawContentBlockStartEvent): void {
    if (block.type === 'text') {
      const text = this.answer.open('text');
      this.blocks.set(index, text);
      this.answer.append(text, block.text);
    } else if (block.type === 'thinking') {
      const reasoning = this.answer.open('reasoning');
      this.blocks.set(index, reasoning);
      if (block.signature) reasoning.part.opaque = { signature: block.signature };
      this.answer.append(reasoning, block.thinking);
    } else if (block.type === 'redacted_thinking') {
      this.answer.open('reasoning').part.opaque = { redacted: block.data };
    } else if (block.type === 'tool_use') {
      const call = this.answer.open('tool_call');
      this.blocks.set(index, call);
      Object.assign(call.part, { call_id: block.id, name: block.name });
    }
  }

  private extend({ index, delta }: Anthropic.RawContentBlockDeltaEvent): void {
    const block = this.blocks.get(index);
    if (!block) return;
    if (delta.type === 'text_delta') this.answer.append(block, delta.text);
    else if (delta.type === 'thinking_delta') this.answer.append(block, delta.thinking);
    else if (delta.type === 'input_json_delta') this.answer.append(block, delta.partial_json);
    else if (delta.type === 'signature_delta' && block.part.type === 'reasoning') {
      block.part.opaque = { signature: delta.signature };
    }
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
      reasoning_tokens: usage.output_tokens_details?.thinking_tokens,
    });
  }
}
