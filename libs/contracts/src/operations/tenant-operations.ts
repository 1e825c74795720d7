import { z } from 'zod';
import { ApiKey, Consumer, Scope } from '../access';
import { Count, DurationMs, Failure, Name, pageOf, pageQuery, Slug, Time } from '../primitives';
import { Agent, runOptionFields } from '../run-options';
import { Setting, TenantSettings } from '../settings';
import { operation } from './operation';

const admin = { scope: 'admin' } as const;
const read = { method: 'GET', scope: 'read' } as const;

const SettingsView = z.object({
  ...TenantSettings.shape,
  layers: z.array(Setting).describe('Each value, with the layer that it comes from.'),
});

export const TENANT_OPERATIONS = {
  PutAgent: operation({
    summary: 'Save a named set of run options. A change makes a new version.',
    method: 'PUT',
    path: '/v1/agents/{agent_id}',
    scope: 'write',
    input: { agent_id: Name, description: z.string().max(4096).optional(), ...runOptionFields },
    output: Agent,
  }),
  GetAgent: operation({
    ...read,
    summary: 'Get an agent, at its latest version unless one is named.',
    path: '/v1/agents/{agent_id}',
    input: { agent_id: z.string(), version: Count.optional() },
    output: Agent,
  }),
  ListAgents: operation({
    ...read,
    summary: 'List agents.',
    path: '/v1/agents',
    input: pageQuery,
    output: pageOf(Agent),
  }),
  CreateKey: operation({
    ...admin,
    summary: 'Make an API key. It is shown only in this answer.',
    method: 'POST',
    path: '/v1/keys',
    statuses: [201],
    input: {
      tenant: Slug.optional().describe('Only an operator key may name another tenant.'),
      scopes: z.array(Scope).min(1).max(3),
      name: Name.optional(),
    },
    output: ApiKey.extend({ key: z.string() }),
  }),
  ListKeys: operation({
    ...admin,
    summary: "List a tenant's keys.",
    method: 'GET',
    path: '/v1/keys',
    input: { tenant: Slug.optional(), ...pageQuery },
    output: pageOf(ApiKey),
  }),
  RevokeKey: operation({
    ...admin,
    summary: 'Revoke a key, with the tokens and stream URLs that it made.',
    method: 'DELETE',
    path: '/v1/keys/{key_id}',
    input: { key_id: z.string() },
    output: ApiKey,
  }),
  CreateToken: operation({
    summary: "Make a token for a browser, which reaches one user's sessions.",
    method: 'POST',
    path: '/v1/tokens',
    scope: 'write',
    statuses: [201],
    input: {
      user_id: Name,
      ttl_ms: DurationMs.optional().describe('An hour by default.'),
      strict: z.boolean().optional().describe('Limits it to what a chat page needs.'),
      agents: z
        .array(Name)
        .max(32)
        .optional()
        .describe('Those that a strict token may open sessions on; `default` if left out.'),
      models: z
        .array(Name)
        .max(32)
        .optional()
        .describe('The models and model policies that a strict token may name; none if left out.'),
    },
    output: z.object({ token: z.string(), expires_at: Time }),
  }),
  RevokeUserTokens: operation({
    summary: 'Revoke the tokens and stream URLs that have been issued for a user so far.',
    method: 'DELETE',
    path: '/v1/users/{user_id}/tokens',
    scope: 'write',
    input: { user_id: Name },
    output: z.object({ id: z.string(), revoked: z.boolean() }),
  }),
  GetSettings: operation({
    ...read,
    summary: 'The settings in force for this tenant.',
    path: '/v1/settings',
    input: {},
    output: SettingsView,
  }),
  UpdateSettings: operation({
    ...admin,
    summary: "Change the tenant's own settings. Null removes one.",
    method: 'PATCH',
    path: '/v1/settings',
    input: TenantSettings.shape,
    output: SettingsView,
  }),
  CreateConsumer: operation({
    ...admin,
    summary: "Make a durable on the tenant's events, and NATS credentials that can only read it.",
    method: 'POST',
    path: '/v1/consumers',
    statuses: [201],
    input: {
      types: z
        .array(z.string().regex(/^[a-z]+\.([a-z]+|\*)$/, 'must be like run.completed or run.*'))
        .max(32)
        .optional(),
      from: z.enum(['start', 'now']).optional().describe('`start` by default.'),
      queue: z
        .boolean()
        .optional()
        .describe('Puts the durable on a stream of its own, which costs a large log nothing.'),
    },
    output: Consumer.extend({
      stream: z.string(),
      durable: z.string(),
      user: z.string(),
      password: z.string(),
      inbox_prefix: z.string(),
      api_prefix: z.string(),
      warnings: z.array(Failure),
    }),
  }),
  ListConsumers: operation({
    ...admin,
    summary: 'List outside consumers.',
    method: 'GET',
    path: '/v1/consumers',
    input: pageQuery,
    output: pageOf(Consumer),
  }),
  DeleteConsumer: operation({
    ...admin,
    summary: 'Delete an outside consumer, with its durable and credentials.',
    method: 'DELETE',
    path: '/v1/consumers/{consumer_id}',
    input: { consumer_id: z.string() },
    output: Consumer,
  }),
};
