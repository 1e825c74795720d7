import { checkOpenaiAccess, OPENAI_VENDOR, openaiClient, openaiHeaders } from '../openai/client';
import type { ProviderDescriptor } from '../provider';
import { bodyForSdk, through } from '../wire/exchange';
import { streamCall } from '../wire/read-events';
import { chatRequest } from './chat-request';
import { ChatFold } from './chat-stream';

/** Chat Completions, at OpenAI or at any compatible server. */
export const OPENAI_CHAT: ProviderDescriptor = {
  vendor: OPENAI_VENDOR,
  isCommonProtocol: true,
  defaultModel: null,
  telemetryName: 'openai',
  minOutputTokens: 1,
  call: (config, request, answer, options) =>
    streamCall(
      openaiHeaders(config),
      async (exchange) => {
        const body = await bodyForSdk(exchange, answer.sent(chatRequest(config, request, answer)));
        return openaiClient(config).chat.completions.create(body, through(exchange)).asResponse();
      },
      new ChatFold(answer),
      answer,
      options,
    ),
  checkAccess: checkOpenaiAccess,
  fromEnvironment: () => ({}),
  priceList: null,
};
