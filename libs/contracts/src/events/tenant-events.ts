import { z } from 'zod';
import { Scope } from '../access';
import { TenantSettings } from '../settings';
import { Count } from '../primitives';
import { RunOptions } from '../run-options';
import type { Decided, Stamp } from './envelope';

export const TENANT_EVENTS = {
  'key.created': z
    .object({
      key_id: z.string(),
      name: z.string().nullable(),
      scopes: z.array(Scope),
      operator: z.boolean(),
      digest: z.string().describe('SHA-256 of the key.'),
    })
    .describe('An API key was made.'),
  'key.revoked': z.object({ key_id: z.string() }).describe('An API key no longer works.'),
  'consumer.created': z
    .object({ consumer_id: z.string(), subjects: z.array(z.string()), digest: z.string() })
    .describe('An outside consumer was given a durable and credentials.'),
  'consumer.deleted': z.object({ consumer_id: z.string() }).describe('Both were taken away.'),
  'settings.changed': z
    .object({ settings: TenantSettings })
    .describe("The tenant's own settings as they now stand."),
  'agent.saved': z
    .object({
      agent_id: z.string(),
      version: Count,
      description: z.string().nullable(),
      options: RunOptions,
    })
    .describe('A new version of an agent.'),
  'billing.enabled': z
    .object({})
    .describe('The tenant is about to have its first prepaid account.'),
  'prompt.saved': z
    .object({ prompt_id: z.string(), version: z.string(), template: z.string() })
    .describe('A template became the current version of a prompt.'),
} as const;

export type NewTenantEvent = Decided<typeof TENANT_EVENTS>;
export type TenantEvent = NewTenantEvent & Stamp;
