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
        const body = await bodyForSdk(
          exchange,
          answer.sent(responsesRequest(config, request, answer)),
        );
        return openaiClient(config).responses.create(body, through(exchange)).asResponse();
      },
      new ResponsesFold(answer),
      answer,
      options,
    ),
  checkAccess: checkOpenaiAccess,
  fromEnvironment: () => ({}),
  priceList: null,
};
