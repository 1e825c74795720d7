import { z } from 'zod';
import { Scope } from '../access';
import { Count } from '../primitives';
import { RunOptions } from '../run-options';
import { TenantSettings } from '../settings';
import { defineEvent } from './definition';
import type { Decided, Stamp } from './envelope';

export const TENANT_EVENTS = {
  'key.created': defineEvent({
    data: z
      .object({
        key_id: z.string(),
        name: z.string().nullable(),
        scopes: z.array(Scope),
        operator: z.boolean(),
        digest: z.string().describe('SHA-256 of the key.'),
      })
      .describe('An API key was made.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'key.revoked': defineEvent({
    data: z.object({ key_id: z.string() }).describe('An API key no longer works.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'consumer.created': defineEvent({
    data: z
      .object({ consumer_id: z.string(), subjects: z.array(z.string()), digest: z.string() })
      .describe('An outside consumer was given a durable and credentials.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'consumer.deleted': defineEvent({
    data: z.object({ consumer_id: z.string() }).describe('Both were taken away.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'webhook.created': defineEvent({
    data: z
      .object({
        webhook_id: z.string(),
        url: z.string(),
        types: z.array(z.string()),
        sealed: z.string().describe('Its secret, as ciphertext.'),
      })
      .describe('Later events of these types are sent to this URL.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'webhook.deleted': defineEvent({
    data: z.object({ webhook_id: z.string() }).describe('Nothing more is sent to it.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'settings.changed': defineEvent({
    data: z
      .object({ settings: TenantSettings })
      .describe("The tenant's own settings as they now stand."),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'agent.saved': defineEvent({
    data: z
      .object({
        agent_id: z.string(),
        version: Count,
        description: z.string().nullable(),
        options: RunOptions,
      })
      .describe('A new version of an agent.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'billing.enabled': defineEvent({
    data: z.object({}).describe('The tenant is about to have its first prepaid account.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'prompt.saved': defineEvent({
    data: z
      .object({ prompt_id: z.string(), version: z.string(), template: z.string() })
      .describe('A template became the current version of a prompt.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewTenantEvent = Decided<typeof TENANT_EVENTS>;
export type TenantEvent = NewTenantEvent & Stamp;
