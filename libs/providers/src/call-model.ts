import type { ProviderConfig, ProviderType } from '@runnel/contracts';
import { anthropicRequest } from './anthropic/anthropic-request';
import { AnthropicFold } from './anthropic/anthropic-stream';
import { echo } from './echo';
import { chatRequest } from './openai/chat-request';
import { ChatFold } from './openai/chat-stream';
import { responsesRequest } from './openai/responses-request';
import { ResponsesFold } from './openai/responses-stream';
import type { Adapter } from './provider';
import { ProviderError } from './provider-error';
import { anthropicClient, headersFor, openaiClient } from './wire/clients';
import { through } from './wire/exchange';
import { streamCall } from './wire/read-events';

const MAX_MESSAGE_LENGTH = 1000;

const ADAPTERS: Record<ProviderType, Adapter> = {
  echo,
  anthropic: (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      (exchange) =>
        anthropicClient(config)
          .messages.create(anthropicRequest(config, request), through(exchange))
          .asResponse(),
      new AnthropicFold(answer),
      options,
    ),
  openai: (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      (exchange) =>
        openaiClient(config)
          .responses.create(responsesRequest(config, request), through(exchange))
          .asResponse(),
      new ResponsesFold(answer),
      options,
    ),
  'openai-chat': (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      (exchange) =>
        openaiClient(config)
          .chat.completions.create(chatRequest(config, request), through(exchange))
          .asResponse(),
      new ChatFold(answer),
      options,
    ),
};

export const callModel: Adapter = async (config, request, answer, options) => {
  try {
    const ending = await ADAPTERS[config.type](config, request, answer, options);
    answer.finish(ending.stopReason === 'max_tokens');
    return ending;
  } catch (error) {
    throw error instanceof ProviderError ? withoutSecrets(error, config) : error;
  }
};

/** Providers quote a key that they refuse, and the message goes into the log. */
export function withoutSecrets(error: ProviderError, config: ProviderConfig): ProviderError {
  const { username, password } = URL.parse(config.base_url ?? '') ?? {};
  const secrets = [config.api_key, username, password, ...Object.values(config.headers ?? {})]
    .flatMap((value = '') => [value, value.replace(/^\w+ /, '')])
    .flatMap((value) => [value, encodeURIComponent(value), JSON.stringify(value).slice(1, -1)])
    .filter((value) => value.length >= 4)
    .sort((a, b) => b.length - a.length);
  const message = secrets.reduce(
    (text, secret) => text.replaceAll(secret, '[redacted]'),
    error.message,
  );
  return new ProviderError(
    error.code,
    message.slice(0, MAX_MESSAGE_LENGTH).toWellFormed(),
    error.retryAfterMs,
  );
}
