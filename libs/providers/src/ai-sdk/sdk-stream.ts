import type { LanguageModelV4StreamPart, SharedV4Warning } from '@ai-sdk/provider';
import type { Citation, JsonObject, StopReason } from '@runnel/contracts';
import { isObject, mergePatch } from '@runnel/json';
import type { Answer, AnswerPart, OpenPart } from '../answer';
import type { Ending } from '../provider';
import { ProviderError } from '../provider-error';
import { ifAny, usageFrom } from '../wire/clients';
import { sdkError } from './sdk-error';

type Finish = Extract<LanguageModelV4StreamPart, { type: 'finish' }>;

const STOP_REASONS: Record<string, StopReason> = {
  stop: 'end_turn',
  length: 'max_tokens',
  'content-filter': 'content_filter',
  'tool-calls': 'tool_use',
};
const OPTION_NAMES: Record<string, string> = {
  topP: 'top_p',
  stopSequences: 'stop',
  reasoning: 'reasoning_effort',
  toolChoice: 'tool_choice',
  responseFormat: 'response_schema',
};

/** Folds the stream of any AI SDK model into an answer. */
export class SdkFold {
  private readonly parts = new Map<string, OpenPart>();
  private readonly sources: Citation[] = [];
  private hasCalls = false;

  constructor(private readonly answer: Answer) {}

  take(event: LanguageModelV4StreamPart): Ending | undefined {
    switch (event.type) {
      case 'text-delta':
        this.answer.append(this.part('text', event), event.delta);
        break;
      case 'reasoning-delta':
        this.answer.append(this.part('reasoning', event), event.delta);
        break;
      case 'text-start':
      case 'text-end':
        this.part('text', event);
        break;
      case 'reasoning-start':
      case 'reasoning-end':
        this.part('reasoning', event);
        this.answer.isBusy = event.type === 'reasoning-start';
        break;
      case 'tool-input-start':
        if (!event.providerExecuted) this.call(event, event.toolName);
        break;
      case 'tool-input-delta': {
        const call = this.parts.get(`tool_call/${event.id}`);
        if (call) this.answer.append(call, event.delta);
        break;
      }
      case 'tool-call':
        if (!event.providerExecuted)
          this.answer.complete(
            this.call({ ...event, id: event.toolCallId }, event.toolName),
            event.input,
          );
        break;
      case 'source':
        this.sources.push({
          url: event.sourceType === 'url' ? event.url : undefined,
          title: event.title,
        });
        break;
      case 'stream-start':
        for (const warning of event.warnings) this.warn(warning);
        break;
      case 'response-metadata':
        this.answer.responseId ??= event.id;
        this.answer.responseModel ??= event.modelId;
        break;
      case 'error':
        throw sdkError(event.error, true);
      case 'finish':
        return this.finish(event);
      default:
    }
    return undefined;
  }

  /** Signatures come as metadata, on any event of a part, and go back to the model as they came. */
  private part(
    type: AnswerPart['type'],
    { id, providerMetadata }: { id: string; providerMetadata?: JsonObject },
  ): OpenPart {
    const open = this.parts.get(`${type}/${id}`) ?? this.answer.open(type);
    this.parts.set(`${type}/${id}`, open);
    const { part } = open;
    if (providerMetadata && part.type !== 'refusal') {
      const given = JSON.parse(JSON.stringify(providerMetadata)) as JsonObject;
      part.opaque = { metadata: mergePatch((part.opaque?.metadata ?? {}) as JsonObject, given) };
    }
    return open;
  }

  private call(event: { id: string; providerMetadata?: JsonObject }, name: string): OpenPart {
    const call = this.part('tool_call', event);
    Object.assign(call.part, { call_id: event.id, name });
    this.hasCalls = true;
    return call;
  }

  private warn(warning: SharedV4Warning | { type: 'unsupported-setting'; setting: string }): void {
    const name =
      warning.type === 'unsupported'
        ? warning.feature
        : warning.type === 'unsupported-setting'
          ? warning.setting
          : undefined;
    if (name) this.answer.unsupported.add(OPTION_NAMES[name] ?? name.slice(0, 100));
  }

  private finish({ finishReason, usage }: Finish): Ending {
    // The second version of the interface has a plain word here, and `unknown` for none.
    const given = finishReason as Finish['finishReason'] | string;
    const { unified, raw } =
      typeof given === 'string'
        ? { unified: given, raw: given === 'unknown' ? undefined : given }
        : given;
    // A package ends a stream that was cut short with a `finish` too, but has no reason to give.
    if (
      unified === 'interrupted' ||
      (raw === undefined && !(unified in STOP_REASONS) && unified !== 'error')
    )
      throw new ProviderError('provider_stream_cut', 'the stream ended before its final event');
    if (unified === 'error')
      throw new ProviderError(
        'provider_bad_response',
        `the answer ended with "${raw ?? unified}"`,
        undefined,
        undefined,
        raw === 'MALFORMED_FUNCTION_CALL' ? ['tool_use_failed'] : [],
      );
    const text = [...this.parts.values()].findLast(({ part }) => part.type === 'text');
    if (text) for (const source of this.sources) this.answer.cite(text, source);
    this.count(usage);
    const stopReason = raw === 'refusal' ? 'refusal' : (STOP_REASONS[unified] ?? 'unknown');
    return {
      stopReason: stopReason === 'end_turn' && this.hasCalls ? 'tool_use' : stopReason,
      rawStopReason: raw,
    };
  }

  private count(usage: Finish['usage']): void {
    const flat = usage as unknown as Record<string, unknown>;
    const { inputTokens: input, outputTokens: output } = usage;
    const counts = isObject(flat.inputTokens)
      ? {
          input_tokens: input.total,
          output_tokens: output.total,
          cache_read_tokens: input.cacheRead,
          cache_write_tokens: input.cacheWrite,
          reasoning_tokens: output.reasoning,
        }
      : {
          input_tokens: flat.inputTokens,
          output_tokens: flat.outputTokens,
          cache_read_tokens: flat.cachedInputTokens,
          reasoning_tokens: flat.reasoningTokens,
        };
    // A usage that the provider did not report is estimated, and never taken for zero.
    if (counts.input_tokens === undefined) return;
    this.answer.rawUsage = usage.raw && (JSON.parse(JSON.stringify(usage.raw)) as JsonObject);
    this.answer.usage = usageFrom({
      ...counts,
      ...ifAny('web_searches', Number(this.sources.some(({ url }) => url))),
    });
  }
}
