import type { ProviderDescriptor } from '../provider';
import { streamCall } from '../wire/read-events';
import { checkOpenaiAccess, OPENAI_VENDOR, openaiEndpoint } from './endpoint';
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
      openaiEndpoint(config, '/responses'),
      () => responsesRequest(config, request, answer),
      new ResponsesFold(answer),
      answer,
      options,
    ),
  checkAccess: checkOpenaiAccess,
  fromEnvironment: () => ({}),
  priceList: null,
};
