import { z } from 'zod';
import { Count, JsonObject, pageOf, pageQuery, Time } from '../primitives';
import { ProviderType } from '../provider-config';
import { Capability, ProviderHealth } from '../routing';
import { RuntimePatch, RuntimeView } from '../runtime';
import { SessionStatus } from '../sessions';
import { operation } from './operation';
import { RunView } from './run-operations';

export const ProviderView = z
  .object({
    id: z.string(),
    type: ProviderType,
    model: z.string().nullable(),
    configured: z.boolean().describe('It has a credential, or needs none.'),
    current: z.boolean(),
    auth_methods: z.array(z.string()),
    config_keys: z.array(z.string()),
    capabilities: z.array(Capability),
    health: ProviderHealth,
  })
  .meta({ id: 'Provider' });
export type ProviderView = z.infer<typeof ProviderView>;

const SessionReport = z
  .object({
    session_id: z.string(),
    status: SessionStatus,
    health: z.enum(['healthy', 'degraded', 'unavailable']),
    connected: z.boolean().describe('A call to its provider could be made now.'),
    backend_type: ProviderType.nullable(),
    provider: z.string().nullable(),
    model: z.string().nullable(),
    queue: z.object({
      running: Count,
      paused: Count,
      queued: Count,
      max_concurrent_runs: Count,
      max_queued_runs: Count,
    }),
    auth: z.object({ authenticated: z.boolean(), method: z.string(), expires_at: Time.nullable() }),
    last_response_id: z.string().nullable().describe("The provider's own id of its last answer."),
  })
  .meta({ id: 'SessionReport' });

const session = { session_id: z.string() };
const provider = { provider_id: z.string() };
const read = { method: 'GET', scope: 'read' } as const;
const change = { method: 'POST', scope: 'write' } as const;
const stop = {
  ...change,
  keyed: true,
  input: session,
  output: z.object({ cancelled: z.array(RunView) }),
};
const validation = {
  ...change,
  output: z.object({
    valid: z.boolean(),
    key_checked: z.boolean().describe('The provider accepted the key.'),
  }),
};

export const RUNTIME_OPERATIONS = {
  GetRuntime: operation({
    ...read,
    summary: "Get what a session's next model call will use.",
    path: '/v1/sessions/{session_id}/runtime',
    input: session,
    output: RuntimeView,
  }),
  UpdateRuntime: operation({
    ...change,
    summary: 'Change that, from the next model call on. Null clears.',
    method: 'PATCH',
    path: '/v1/sessions/{session_id}/runtime',
    input: { ...session, ...RuntimePatch.shape },
    output: RuntimeView,
  }),
  GetSessionStatus: operation({
    ...read,
    summary: "A session's health, provider, queue and authentication.",
    path: '/v1/sessions/{session_id}/status',
    input: session,
    output: SessionReport,
  }),
  InterruptSession: operation({
    ...stop,
    summary: 'Cancel the runs that hold slots.',
    path: '/v1/sessions/{session_id}/interrupt',
  }),
  AbortSession: operation({
    ...stop,
    summary: 'Cancel every live run, and leave the session ready.',
    path: '/v1/sessions/{session_id}/abort',
  }),
  ControlSession: operation({
    ...change,
    summary: 'Call a control method, such as `set_model` or `stop_task`.',
    path: '/v1/sessions/{session_id}/control',
    input: { ...session, method: z.string().max(128), params: JsonObject.optional() },
    output: z.object({ method: z.string(), result: JsonObject }),
  }),
  ListProviders: operation({
    ...read,
    summary: 'List the providers, with their health.',
    path: '/v1/providers',
    input: pageQuery,
    output: pageOf(ProviderView),
  }),
  GetProvider: operation({
    ...read,
    summary: 'Get a provider.',
    path: '/v1/providers/{provider_id}',
    input: provider,
    output: ProviderView,
  }),
  ValidateProvider: operation({
    ...validation,
    summary: 'Check a `provider_config`, asking the provider about its key. Nothing is stored.',
    path: '/v1/providers/{provider_id}/validate',
    input: { ...provider, provider_config: JsonObject.optional() },
  }),
  ListSessionProviders: operation({
    ...read,
    summary: 'List the providers as a session sees them.',
    path: '/v1/sessions/{session_id}/providers',
    input: { ...session, ...pageQuery },
    output: pageOf(ProviderView),
  }),
  GetSessionProvider: operation({
    ...read,
    summary: 'Get a provider as a session sees it.',
    path: '/v1/sessions/{session_id}/providers/{provider_id}',
    input: { ...session, ...provider },
    output: ProviderView,
  }),
};
