import type { ProviderConfig } from '@runnel/contracts';
import type { ProviderDescriptor, Vendor } from '../provider';
import { headersFor } from '../wire/clients';
import { urlUnder, type Endpoint } from '../wire/exchange';
import { checkByListing } from '../wire/list-models';
import { streamCall } from '../wire/read-events';
import { anthropicRequest } from './anthropic-request';
import { AnthropicFold } from './anthropic-stream';

const VENDOR: Vendor = {
  name: 'anthropic',
  baseUrl: 'https://api.anthropic.com',
  keyVariables: ['ANTHROPIC_API_KEY'],
};

/** The requests and events have the types of Anthropic's SDK, so a test keeps this at the SDK's version. */
const API_VERSION = '2026-10-21';

function endpointOf(config: ProviderConfig, path: string): Endpoint {
  return {
    url: urlUnder(config.base_url ?? VENDOR.baseUrl, path),
    headers: { 'anthropic-version': API_VERSION, ...headersFor(config, 'x-api-key') },
  };
}

/** Anthropic's Messages API. */
export const ANTHROPIC: ProviderDescriptor = {
  vendor: VENDOR,
  isCommonProtocol: false,
  defaultModel: null,
  telemetryName: 'anthropic',
  minOutputTokens: 1,
  call: (config, request, answer, options) =>
    streamCall(
      endpointOf(config, '/v1/messages'),
      () => anthropicRequest(config, request, answer),
      new AnthropicFold(answer),
      answer,
      options,
    ),
  checkAccess: (config) => checkByListing(endpointOf(config, '/v1/models')),
  fromEnvironment: () => ({}),
  priceList: null,
};
