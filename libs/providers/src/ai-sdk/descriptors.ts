import { hash } from 'node:crypto';
import type { LanguageModelV4 } from '@ai-sdk/provider';
import type { ProviderConfig } from '@runnel/contracts';
import { fetchOutside } from '@runnel/outbound';
import { LRUCache } from 'lru-cache';
import type { ProviderDescriptor } from '../provider';
import { ProviderError } from '../provider-error';
import { sdkAdapter } from './call-sdk-model';

/** A package that is given no key looks for one in the environment, and would send it to any address. */
const NO_KEY = 'none';

/** A redirect would take the key's header along. */
const fetchHere: typeof fetch = (url, init) => fetchOutside(url, { ...init, redirect: 'manual' });

const bearerOf = ({ headers = {} }: ProviderConfig): string | undefined =>
  Object.entries(headers)
    .find(([name]) => name.toLowerCase() === 'authorization')?.[1]
    .replace(/^Bearer /i, '');

const present = (fields: Partial<Record<keyof ProviderConfig, string>>): Partial<ProviderConfig> =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

const COMMON = {
  defaultModel: null,
  minOutputTokens: 1,
  checkAccess: () => Promise.resolve(false),
};

export const GOOGLE: ProviderDescriptor = {
  ...COMMON,
  vendor: {
    name: 'google',
    baseUrl: 'https://generativelanguage.googleapis.com',
    keyVariables: ['GOOGLE_GENERATIVE_AI_API_KEY', 'GEMINI_API_KEY'],
  },
  isCommonProtocol: false,
  telemetryName: 'gcp.gemini',
  priceList: 'google',
  fromEnvironment: () => ({}),
  call: sdkAdapter(async ({ api_key: apiKey = NO_KEY, base_url: baseURL, headers }, { model }) => {
    const { createGoogle } = await import('@ai-sdk/google');
    return createGoogle({ apiKey, baseURL, headers, fetch: fetchHere })(model);
  }),
};

/** Each keeps its access token until that expires. */
const vertexProviders = new LRUCache<string, (model: string) => LanguageModelV4>({ max: 64 });

export const VERTEX: ProviderDescriptor = {
  ...COMMON,
  vendor: { name: 'google', baseUrl: 'https://aiplatform.googleapis.com', keyVariables: [] },
  isCommonProtocol: true,
  telemetryName: 'gcp.vertex_ai',
  priceList: 'google',
  fromEnvironment: (env, { project }) =>
    present({
      api_key: project ? undefined : env.GOOGLE_VERTEX_API_KEY,
      project: env.GOOGLE_VERTEX_PROJECT,
      location: env.GOOGLE_VERTEX_LOCATION,
    }),
  call: sdkAdapter(async (config, { model }) => {
    const { api_key, base_url: baseURL, headers, project, location = 'global' } = config;
    const token = bearerOf(config);
    if (!baseURL && !api_key && !project)
      throw new ProviderError(
        'provider_auth_failed',
        'a provider of the type vertex needs an api_key or a project',
      );
    // Google's default credentials are looked for only if a project is named, and no key or token.
    const authClient = { getAccessToken: () => Promise.resolve({ token: token ?? NO_KEY }) };
    const googleAuthOptions = project && !token ? undefined : { authClient: authClient as never };
    const settings = { apiKey: api_key ?? '', baseURL, headers, project, location };
    const key = hash('sha256', JSON.stringify(settings));
    const { createGoogleVertex } = await import('@ai-sdk/google-vertex');
    const provider =
      vertexProviders.get(key) ??
      createGoogleVertex({ ...settings, googleAuthOptions, fetch: fetchHere });
    vertexProviders.set(key, provider);
    return provider(model);
  }),
};

export const BEDROCK: ProviderDescriptor = {
  ...COMMON,
  vendor: {
    name: 'amazon',
    baseUrl: 'https://bedrock-runtime.us-east-1.amazonaws.com',
    keyVariables: [],
  },
  isCommonProtocol: true,
  telemetryName: 'aws.bedrock',
  priceList: 'aws',
  fromEnvironment: (env, { api_key, access_key_id }) =>
    present({
      region: env.AWS_REGION,
      ...(!api_key &&
        !access_key_id && {
          api_key: env.AWS_BEARER_TOKEN_BEDROCK,
          access_key_id: env.AWS_ACCESS_KEY_ID,
          secret_access_key: env.AWS_SECRET_ACCESS_KEY,
          session_token: env.AWS_SESSION_TOKEN,
        }),
    }),
  call: sdkAdapter(async (config, { model }) => {
    const {
      region = 'us-east-1',
      headers,
      access_key_id: accessKeyId,
      secret_access_key: secretAccessKey,
      session_token: sessionToken,
    } = config;
    const apiKey =
      config.api_key ?? bearerOf(config) ?? (accessKeyId && secretAccessKey ? '' : NO_KEY);
    const { createAmazonBedrock } = await import('@ai-sdk/amazon-bedrock');
    return createAmazonBedrock({
      apiKey,
      accessKeyId,
      secretAccessKey,
      sessionToken,
      region,
      baseURL: config.base_url,
      headers,
      fetch: fetchHere,
    })(model);
  }),
};

/** A model that the application gives in `models`, with its own address and credentials. */
export const APPLICATIONS_MODEL: ProviderDescriptor = {
  ...COMMON,
  vendor: { name: 'application', baseUrl: '', keyVariables: [] },
  isCommonProtocol: true,
  telemetryName: 'ai-sdk',
  priceList: null,
  fromEnvironment: () => ({}),
  call: sdkAdapter(({ api_key, base_url }, { model }, { languageModel }) => {
    // Anything else would be billed as one thing and served by another.
    if (languageModel?.modelId === model && !api_key && !base_url)
      return Promise.resolve(languageModel as LanguageModelV4);
    const why = `this provider is the application's own "${languageModel?.modelId}", and takes no other model, key or address`;
    return Promise.reject(new ProviderError('provider_rejected_request', why, undefined, 404));
  }),
};
