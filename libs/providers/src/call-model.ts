import type { ProviderType } from '@runnel/contracts';
import { anthropicRequest } from './anthropic/anthropic-request';
import { AnthropicFold } from './anthropic/anthropic-stream';
import { echo } from './echo';
import { chatRequest } from './openai/chat-request';
import { ChatFold } from './openai/chat-stream';
import { responsesRequest } from './openai/responses-request';
import { ResponsesFold } from './openai/responses-stream';
import type { Adapter } from './provider';
import { ProviderError, withoutCredentials } from './provider-error';
import { anthropicClient, headersFor, openaiClient } from './wire/clients';
import { bodyForSdk, through } from './wire/exchange';
import { streamCall } from './wire/read-events';

const ADAPTERS: Record<ProviderType, Adapter> = {
  echo,
  anthropic: (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      async (exchange) =>
        anthropicClient(config)
          .messages.create(
            await bodyForSdk(exchange, anthropicRequest(config, request)),
            through(exchange),
          )
          .asResponse(),
      new AnthropicFold(answer),
      options,
    ),
  openai: (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      async (exchange) =>
        openaiClient(config)
          .responses.create(
            await bodyForSdk(exchange, responsesRequest(config, request)),
            through(exchange),
          )
          .asResponse(),
      new ResponsesFold(answer),
      options,
    ),
  'openai-chat': (config, request, answer, options) =>
    streamCall(
      headersFor(config),
      async (exchange) =>
        openaiClient(config)
          .chat.completions.create(
            await bodyForSdk(exchange, chatRequest(config, request)),
            through(exchange),
          )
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
    throw error instanceof ProviderError ? withoutCredentials(error, config) : error;
  }
};
