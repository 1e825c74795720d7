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
        const body = await bodyForSdk(exchange, chatRequest(config, request));
        return openaiClient(config).chat.completions.create(body, through(exchange)).asResponse();
      },
      new ChatFold(answer),
      options,
    ),
  checkAccess: checkOpenaiAccess,
  toolChoiceOptions: ({ choice, parallel }) => ({
    tool_choice:
      typeof choice === 'object' ? { type: 'function', function: { name: choice.name } } : choice,
    parallel_tool_calls: parallel,
  }),
  effortOptions: (effort) => ({ reasoning_effort: effort }),
};
