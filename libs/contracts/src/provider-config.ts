import { z } from 'zod';
import { ModelOptions } from './model-options';
import { Price } from './money';
import { Name, Slug } from './primitives';
import { Capability } from './routing';

export const HttpUrl = z.url({ protocol: /^https?$/, error: 'must be an http(s) URL' });
export const Positive = z.int().min(1);

/** Text that can stand in an HTTP header. */
export const HeaderValue = z
  .string()
  .regex(/^[\x20-\x7e]*$/, 'must be printable ASCII on one line');

export const Headers = z.record(
  z
    .string()
    .regex(
      /^(?!(host|content-length|transfer-encoding|connection|upgrade)$)[\w-]+$/i,
      'must be a header that a caller may set',
    ),
  HeaderValue,
);

export const ProviderType = z.enum([
  'anthropic',
  'openai',
  'openai-chat',
  'echo',
  'google',
  'vertex',
  'bedrock',
  'ai-sdk',
]);
export type ProviderType = z.infer<typeof ProviderType>;

/** The names that `--model` knows without a configuration file. */
export const BUILT_IN_PROVIDERS = [
  'anthropic',
  'openai',
  'google',
  'vertex',
  'bedrock',
  'ollama',
  'echo',
] as const;

/** Any other type would ignore these without a word. */
const OWN_FIELDS = [
  ['vertex', ['project', 'location']],
  ['bedrock', ['region', 'access_key_id', 'secret_access_key', 'session_token']],
] as const;

export const ProviderConfig = z
  .strictObject({
    type: ProviderType,
    base_url: HttpUrl.optional(),
    api_key: HeaderValue.optional(),
    model: Name.optional(),
    headers: Headers.optional(),
    capabilities: z.array(Capability).optional(),
    price: Price.optional(),
    prices: z.record(Name, Price).optional(),
    max_tokens_field: z.enum(['max_tokens', 'max_completion_tokens']).optional(),
    context_window: z.int().min(256).optional(),
    max_output_tokens: Positive.optional(),
    defaults: ModelOptions.optional(),
    project: Name.optional(),
    location: Slug.optional(),
    region: Slug.optional(),
    access_key_id: HeaderValue.optional(),
    secret_access_key: HeaderValue.optional(),
    session_token: HeaderValue.optional(),
  })
  .refine(({ type, model }) => type === 'echo' || type === 'ai-sdk' || model !== undefined, {
    path: ['model'],
    error: 'is required',
  })
  .superRefine((given, context) => {
    const refuse = (field: string, message: string): void => {
      context.addIssue({ code: 'custom', path: [field], message });
    };
    for (const [type, fields] of OWN_FIELDS)
      for (const field of fields)
        if (given.type !== type && given[field] !== undefined)
          refuse(field, `is only for the type ${type}`);
    if (given.type !== 'bedrock') return;
    if (given.access_key_id && !given.secret_access_key)
      refuse('secret_access_key', 'is required with access_key_id');
    if (given.secret_access_key && !given.access_key_id)
      refuse('access_key_id', 'is required with secret_access_key');
  });
export type ProviderConfig = z.infer<typeof ProviderConfig>;
