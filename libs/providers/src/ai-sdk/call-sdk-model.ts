import type { LanguageModelV4 } from '@ai-sdk/provider';
import type { ProviderConfig } from '@runnel/contracts';
import { isObject } from '@runnel/json';
import pTimeout from 'p-timeout';
import type { Adapter, CallOptions, ModelRequest } from '../provider';
import { ProviderError } from '../provider-error';
import { sdkError } from './sdk-error';
import { sdkCall } from './sdk-prompt';
import { SdkFold } from './sdk-stream';

/** About what an event takes on the wire beside its text, so that endless empty ones are bounded too. */
const EVENT_BYTES = 64;

/** Gives the model of a call. A package is loaded only when a provider of its type is first used. */
export type ModelSource = (
  config: ProviderConfig,
  request: ModelRequest,
  options: CallOptions,
) => Promise<LanguageModelV4>;

/** The one adapter for every model of the AI SDK. */
export function sdkAdapter(modelOf: ModelSource): Adapter {
  return async (config, request, answer, options) => {
    const { signal } = options;
    // A model need not honour the signal, and a cancel must still end the call.
    const unlessAborted = <Value>(work: PromiseLike<Value>): Promise<Value> =>
      pTimeout(Promise.resolve(work), { milliseconds: Infinity, signal });
    const close = new AbortController();
    let begun = false;
    try {
      const model = await modelOf(config, request, options);
      const call = answer.sent(await sdkCall(model, config, request, answer));
      const abortSignal = AbortSignal.any([signal, close.signal]);
      const { stream, request: sent } = await unlessAborted(
        model.doStream({ ...call, abortSignal, includeRawChunks: answer.traffic !== undefined }),
      );
      if (isObject(sent?.body)) answer.sent(sent.body);
      begun = true;
      const reader = stream.getReader();
      abortSignal.addEventListener('abort', () => void reader.cancel().catch(() => undefined), {
        once: true,
      });
      const fold = new SdkFold(answer);
      let bytes = 0;
      for (;;) {
        signal.throwIfAborted();
        const { done, value: event } = await reader.read();
        if (done)
          throw new ProviderError('provider_stream_cut', 'the stream ended before its final event');
        bytes += EVENT_BYTES + ('delta' in event ? event.delta.length : 0);
        if (bytes > options.maxBytes)
          throw new ProviderError(
            'provider_bad_response',
            'the answer is over limits.answer_bytes',
          );
        if (event.type === 'raw') answer.traffic?.note(JSON.stringify(event.rawValue ?? null));
        const ending = fold.take(event);
        if (event.type !== 'ping' || answer.isBusy) options.onProgress();
        if (ending) return ending;
      }
    } catch (thrown) {
      signal.throwIfAborted();
      const { responseBody } = (thrown ?? {}) as { responseBody?: string };
      if (responseBody) answer.traffic?.note(responseBody);
      throw sdkError(thrown, begun);
    } finally {
      close.abort();
    }
  };
}
