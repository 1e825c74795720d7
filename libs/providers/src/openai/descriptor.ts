import type { ProviderDescriptor } from '../provider';
import { bodyForSdk, through } from '../wire/exchange';
import { streamCall } from '../wire/read-events';
import { checkOpenaiAccess, OPENAI_VENDOR, openaiClient, openaiHeaders } from './client';
import { responsesRequest } from './responses-request';
import { ResponsesFold } from './responses-stream';

/** OpenAI's Responses API. */
export const OPENAI: ProviderDescriptor = {
  vendor: OPENAI_VENDOR,
  isCommonProtocol: false,
  defaultModel: null,
  telemetryName: 'openai',
  minOutputTokens: 16,
  call: (config, request, answer, options) =>
    streamCall(
      openaiHeaders(config),
      async (exchange) => {
        const body = await bodyForSdk(exchange, responsesRequest(config, request));
        return openaiClient(config).responses.create(body, through(exchange)).asResponse();
      },
      new ResponsesFold(answer),
      options,
    ),
  checkAccess: checkOpenaiAccess,
  toolChoiceOptions: ({ choice, parallel }) => ({
    tool_choice: choice,
    parallel_tool_calls: parallel,
  }),
  effortOptions: (effort) => ({ reasoning: { effort } }),
};
