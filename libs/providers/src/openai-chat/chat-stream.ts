import type { JsonObject, StopReason } from '@runnel/contracts';
import type { Answer, OpenPart } from '../answer';
import type { Ending } from '../provider';
import { errorFrom } from '../provider-error';
import { usageFrom } from '../wire/clients';
import type { StreamFold } from '../wire/read-events';

// Looser than the SDK's types, because compatible servers leave out and add fields.
type ContentChunk = { type: string; text?: string; thinking?: ContentChunk[] };

interface CallDelta {
  index?: number;
  id?: string | null;
  function?: { name?: string | null; arguments?: unknown };
  extra_content?: JsonObject | null;
}

interface Delta {
  content?: string | ContentChunk[] | null;
  refusal?: string | null;
  reasoning?: string | null;
  reasoning_content?: string | null;
  reasoning_details?: JsonObject[] | null;
  tool_calls?: CallDelta[] | null;
  annotations?: { url_citation?: { url?: string; title?: string; content?: string } }[] | null;
}

interface ChatUsage {
  prompt_tokens?: number;
  completion_tokens?: number;
  total_tokens?: number;
  prompt_cache_hit_tokens?: number;
  cost?: unknown;
  prompt_tokens_details?: { cached_tokens?: number; cache_write_tokens?: number } | null;
  completion_tokens_details?: { reasoning_tokens?: number } | null;
}

interface Chunk {
  model?: string;
  id?: string;
  error?: unknown;
  service_tier?: string | null;
  choices?:
    { message?: Delta | null; delta?: Delta | null; finish_reason?: string | null }[] | null;
  usage?: ChatUsage | null;
  x_groq?: { usage?: ChatUsage };
}

const STOP_REASONS: Record<string, StopReason> = {
  stop: 'end_turn',
  length: 'max_tokens',
  model_length: 'max_tokens',
  tool_calls: 'tool_use',
  function_call: 'tool_use',
  content_filter: 'content_filter',
};

/** A finish reason that reports the server's own failure. */
const FAILURES = new Set(['error', 'insufficient_system_resource']);

/** An error or the usage can follow the finish reason, so only the stream's end is the ending. */
export class ChatFold implements StreamFold<Chunk> {
  private text: OpenPart | undefined;
  private refusal: OpenPart | undefined;
  private reasoning: OpenPart<'reasoning'> | undefined;
  private readonly calls = new Map<number | undefined, OpenPart<'tool_call'>>();
  private finish: string | undefined;
  private closedByUsage = false;

  constructor(private readonly answer: Answer) {}

  take(chunk: Chunk, name: string | undefined): undefined {
    if (chunk.error || name === 'error') throw errorFrom(chunk);
    if (chunk.id) this.answer.responseId ??= chunk.id;
    if (chunk.model) this.answer.responseModel ??= chunk.model;
    if (chunk.service_tier) this.answer.serviceTier = chunk.service_tier;
    const choice = chunk.choices?.[0];
    if (choice?.delta) this.extend(choice.delta);
    if (choice?.finish_reason) this.finish = choice.finish_reason;
    const usage = chunk.usage ?? chunk.x_groq?.usage;
    if (usage) this.count(usage);
    this.closedByUsage = Boolean(usage) && !choice;
    return undefined;
  }

  takeWhole(body: Chunk): Ending | undefined {
    const choice = body.choices?.[0];
    if (!choice?.message) return undefined;
    const tool_calls = choice.message.tool_calls?.map((call, index) => ({ ...call, index }));
    this.take(
      {
        ...body,
        choices: [
          {
            delta: { ...choice.message, tool_calls },
            finish_reason: choice.finish_reason ?? 'stop',
          },
        ],
      },
      undefined,
    );
    return this.atClose();
  }

  atClose(): Ending | undefined {
    const { finish } = this;
    if (finish === undefined && !this.closedByUsage) return undefined;
    if (finish && FAILURES.has(finish)) throw errorFrom(`the answer ended with "${finish}"`);
    let stopReason = STOP_REASONS[finish ?? ''] ?? 'unknown';
    if (stopReason === 'end_turn' && this.refusal) stopReason = 'refusal';
    if (stopReason === 'end_turn' && this.calls.size > 0) stopReason = 'tool_use';
    return { stopReason, rawStopReason: finish };
  }

  private extend(delta: Delta): void {
    const { content, reasoning_content, reasoning_details, refusal, tool_calls } = delta;
    if (typeof reasoning_content === 'string' && (reasoning_content || !this.text)) {
      this.think(reasoning_content).part.opaque ??= { field: 'reasoning_content' };
    } else if (delta.reasoning) this.think(delta.reasoning);
    if (reasoning_details?.length) this.keepDetails(reasoning_details);
    if (typeof content === 'string') this.say(content);
    else if (content) {
      for (const chunk of content) {
        if (chunk.type === 'text') this.say(chunk.text);
        else for (const thought of chunk.thinking ?? []) this.think(thought.text);
      }
    }
    if (refusal) this.answer.append((this.refusal ??= this.answer.open('refusal')), refusal);
    if (tool_calls) for (const call of tool_calls) this.extendCall(call);
    if (delta.annotations)
      for (const { url_citation: cited } of delta.annotations)
        if (cited)
          this.answer.cite((this.text ??= this.answer.open('text')), {
            url: cited.url,
            title: cited.title,
            cited_text: cited.content,
          });
  }

  private say(text: string | undefined): void {
    if (text) this.answer.append((this.text ??= this.answer.open('text')), text);
  }

  private think(text: string | undefined): OpenPart<'reasoning'> {
    this.reasoning ??= this.answer.open('reasoning');
    this.answer.append(this.reasoning, text);
    return this.reasoning;
  }

  /** OpenRouter streams each signed block in fragments, and wants it back whole. */
  private keepDetails(fragments: JsonObject[]): void {
    const opaque = (this.think('').part.opaque ??= {});
    const details = (opaque.details ??= []) as JsonObject[];
    for (const fragment of fragments) {
      const last = details.at(-1);
      const field = ['text', 'summary'].find((name) => typeof last?.[name] === 'string');
      if (!last || !field || last.type !== fragment.type || last.index !== fragment.index) {
        details.push({ ...fragment });
        continue;
      }
      const text = [last[field], fragment[field]]
        .filter((part) => typeof part === 'string')
        .join('');
      const stated = Object.entries(fragment).filter(([, value]) => value !== null && value !== '');
      Object.assign(last, Object.fromEntries(stated), { [field]: text });
    }
  }

  /** Some servers give no index, or the same one to every call: then a new id is a new call. */
  private extendCall({ index, id, function: given, extra_content }: CallDelta): void {
    let call = this.calls.get(index);
    if (!call || (id && call.part.call_id && id !== call.part.call_id)) {
      call = this.answer.open('tool_call');
      this.calls.set(index, call);
    }
    if (id) call.part.call_id = id;
    if (extra_content) call.part.opaque = { extra_content };
    if (given?.name) call.part.name = given.name;
    const text = given?.arguments;
    this.answer.append(call, text && typeof text === 'object' ? JSON.stringify(text) : text);
  }

  private count(usage: ChatUsage): void {
    const { prompt_tokens: input = 0, completion_tokens: output = 0, total_tokens } = usage;
    // xAI and Gemini leave reasoning out of the completion, which only the total gives away.
    const apart = Math.max(0, (total_tokens ?? 0) - input - output);
    const reasoning = Math.max(apart, usage.completion_tokens_details?.reasoning_tokens ?? 0);
    this.answer.rawUsage = { ...usage };
    if (typeof usage.cost === 'number') this.answer.statedCostUsd = usage.cost;
    this.answer.usage = usageFrom({
      input_tokens: input,
      output_tokens: output + apart,
      cache_read_tokens:
        usage.prompt_tokens_details?.cached_tokens ?? usage.prompt_cache_hit_tokens,
      cache_write_tokens: usage.prompt_tokens_details?.cache_write_tokens,
      reasoning_tokens: reasoning,
    });
  }
}
