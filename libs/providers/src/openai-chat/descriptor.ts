import { checkOpenaiAccess, OPENAI_VENDOR, openaiEndpoint } from '../openai/endpoint';
import type { ProviderDescriptor } from '../provider';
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
      openaiEndpoint(config, '/chat/completions'),
      () => chatRequest(config, request, answer),
      new ChatFold(answer),
      answer,
      options,
    ),
  checkAccess: checkOpenaiAccess,
  fromEnvironment: () => ({}),
  priceList: null,
};
