import Anthropic from '@anthropic-ai/sdk';
import type { ProviderConfig } from '@runnel/contracts';
import { LRUCache } from 'lru-cache';
import type { ProviderDescriptor, Vendor } from '../provider';
import { headersFor, SDK_OPTIONS } from '../wire/clients';
import { bodyForSdk, through } from '../wire/exchange';
import { checkByListing } from '../wire/list-models';
import { streamCall } from '../wire/read-events';
import { anthropicRequest } from './anthropic-request';
import { AnthropicFold } from './anthropic-stream';

const VENDOR: Vendor = {
  name: 'anthropic',
  baseUrl: 'https://api.anthropic.com',
  keyVariables: ['ANTHROPIC_API_KEY'],
};

const clients = new LRUCache<string, Anthropic>({
  max: 64,
  memoMethod: (baseURL) =>
    new Anthropic({ ...SDK_OPTIONS, baseURL, authToken: null, openTelemetry: false }),
});
const clientOf = ({ base_url }: ProviderConfig): Anthropic =>
  clients.memo(base_url ?? VENDOR.baseUrl);
const headersOf = (config: ProviderConfig): Record<string, string> =>
  headersFor(config, 'x-api-key');

/** Anthropic's Messages API. */
export const ANTHROPIC: ProviderDescriptor = {
  vendor: VENDOR,
  isCommonProtocol: false,
  defaultModel: null,
  telemetryName: 'anthropic',
  minOutputTokens: 1,
  call: (config, request, answer, options) =>
    streamCall(
      headersOf(config),
      async (exchange) => {
        const body = await bodyForSdk(
          exchange,
          answer.sent(anthropicRequest(config, request, answer)),
        );
        return clientOf(config).messages.create(body, through(exchange)).asResponse();
      },
      new AnthropicFold(answer),
      answer,
      options,
    ),
  checkAccess: (config) =>
    checkByListing(headersOf(config), (options) => clientOf(config).models.list({}, options)),
  fromEnvironment: () => ({}),
  priceList: null,
};
