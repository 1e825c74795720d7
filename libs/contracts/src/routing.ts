import { z } from 'zod';
import { Count, DurationMs, Failure, Name, Slug, Time } from './primitives';

export const Capability = z
  .strictObject({
    type: z.enum([
      'tool',
      'resource',
      'prompt',
      'sampling',
      'file_access',
      'network_access',
      'code_execution',
    ]),
    name: Name.optional(),
  })
  .meta({ id: 'Capability' });
export type Capability = z.infer<typeof Capability>;

const ProviderIds = z.array(Slug).max(100);

const CircuitBreaker = z
  .strictObject({
    failure_threshold: z.int().min(1).optional().describe('5 by default.'),
    cooldown_ms: DurationMs.optional().describe('30 s by default.'),
  })
  .meta({ id: 'CircuitBreaker' });

export const RoutingSettings = z.strictObject({
  strategy: z.enum(['prefer', 'weighted']).default('prefer').describe('`prefer` or `weighted`.'),
  prefer: ProviderIds.default([]).describe('Providers to try first, in this order.'),
  exclude: ProviderIds.default([]).describe('Providers never to route to.'),
  weights: z
    .record(Slug, z.number())
    .default({})
    .describe('For `weighted`; 1 for any other provider.'),
  max_attempts: z.int().min(1).max(20).default(3).describe('Tries for one model call.'),
  min_backoff_ms: Count.max(2_147_483_647)
    .default(1000)
    .describe('How long a first failure blocks.'),
  max_backoff_ms: Count.max(2_147_483_647).default(300_000).describe('Where the doubling stops.'),
  max_rate_limit_wait_ms: Count.max(86_400_000)
    .default(60_000)
    .describe('How long a rate limit is waited out without using up attempts.'),
  sticky_ttl_ms: Count.max(86_400_000)
    .default(300_000)
    .describe('How long a session keeps its provider.'),
  circuit_breaker: CircuitBreaker.optional(),
});

type Settings = typeof RoutingSettings.shape;
const withoutDefaults = Object.entries(RoutingSettings.shape).map(([key, field]) => [
  key,
  field.unwrap().optional(),
]);

export const RoutingOptions = z
  .strictObject({
    ...(Object.fromEntries(withoutDefaults) as {
      [Key in keyof Settings]: z.ZodOptional<ReturnType<Settings[Key]['unwrap']>>;
    }),
    sticky_session_id: Name.optional().describe(
      'Shares stickiness with other runs that give this key.',
    ),
  })
  .meta({ id: 'RoutingOptions' });
export type RoutingOptions = z.infer<typeof RoutingOptions>;
export type Routing = z.infer<typeof RoutingSettings> & RoutingOptions;

export const ModelHome = z
  .object({
    model: z.string(),
    provider: z
      .string()
      .nullable()
      .describe('The provider that the name is for, if the run may use one.'),
  })
  .meta({ id: 'ModelHome' });
export type ModelHome = z.infer<typeof ModelHome>;

export const Reroute = z
  .object({
    from: z.string().nullable(),
    to: z.string(),
    reason: z.string().describe("The failure's code, or `candidates_changed`."),
    error: Failure.optional(),
  })
  .meta({ id: 'Reroute' });

export const RoutingRecord = z
  .object({ reroutes: z.array(Reroute), last_error: Failure.nullable() })
  .meta({ id: 'RoutingRecord' });

export const ProviderHealth = z
  .object({
    healthy: z.boolean(),
    consecutive_failures: Count,
    blocked_until: Time.nullable(),
    backoff_ms: Count,
    circuit: z.enum(['closed', 'open', 'half_open']),
    last_error: z.string().nullable().describe("The last failure's code."),
  })
  .meta({ id: 'ProviderHealth' });
export type ProviderHealth = z.infer<typeof ProviderHealth>;
