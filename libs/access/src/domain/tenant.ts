import {
  RunnelError,
  type Agent,
  type ApiKey,
  type Consumer,
  type Prompt,
  type TenantEvent,
  type TenantSettings,
  type Webhook,
} from '@runnel/contracts';
import { weightOf } from '@runnel/json';

export type SealedWebhook = Webhook & { sealed: string };

/** A tenant's keys, consumers, webhooks, settings and agents. */
export interface Tenant {
  readonly id: string;
  readonly keys: Map<string, ApiKey>;
  readonly keyIdsByDigest: Map<string, string>;
  readonly consumers: Map<string, Consumer & { digest: string }>;
  readonly webhooks: Map<string, SealedWebhook>;
  /** Every version of each agent, oldest first. */
  readonly agents: Map<string, Agent[]>;
  /** Every version of each prompt. */
  readonly prompts: Map<string, Prompt[]>;
  settings: TenantSettings;
  /** The weight of every version of its agents and prompts, which each replica holds. */
  savedWeight: number;
  /** Whether any of the tenant's accounts may be prepaid, and since when. */
  hasPrepaid: boolean;
  prepaidSince?: string;
}

export function initialTenant(id: string): Tenant {
  const agent = { id: 'default', version: 0, description: null, options: {}, updated_at: null };
  return {
    id,
    keys: new Map(),
    keyIdsByDigest: new Map(),
    consumers: new Map(),
    webhooks: new Map(),
    agents: new Map([[agent.id, [agent]]]),
    prompts: new Map(),
    settings: {},
    savedWeight: 0,
    hasPrepaid: false,
  };
}

export function applyToTenant(tenant: Tenant, { type, data, time }: TenantEvent): void {
  if (type === 'agent.saved' || type === 'prompt.saved') tenant.savedWeight += weightOf(data);
  switch (type) {
    case 'key.created': {
      const { key_id: id, digest, ...rest } = data;
      tenant.keys.set(id, { id, tenant: tenant.id, ...rest, created_at: time, revoked_at: null });
      tenant.keyIdsByDigest.set(digest, id);
      break;
    }
    case 'key.revoked':
      tenant.keys.set(data.key_id, { ...requireKey(tenant, data.key_id), revoked_at: time });
      break;
    case 'consumer.created': {
      const { consumer_id: id, ...rest } = data;
      tenant.consumers.set(id, { id, ...rest, created_at: time });
      break;
    }
    case 'consumer.deleted':
      tenant.consumers.delete(data.consumer_id);
      break;
    case 'webhook.created': {
      const { webhook_id: id, ...rest } = data;
      tenant.webhooks.set(id, { id, ...rest, created_at: time });
      break;
    }
    case 'webhook.deleted':
      tenant.webhooks.delete(data.webhook_id);
      break;
    case 'settings.changed':
      tenant.settings = data.settings;
      break;
    case 'billing.enabled':
      Object.assign(tenant, { hasPrepaid: true, prepaidSince: time });
      break;
    case 'prompt.saved': {
      const { prompt_id: id, ...rest } = data;
      const others =
        tenant.prompts.get(id)?.filter(({ version }) => version !== data.version) ?? [];
      tenant.prompts.set(id, [...others, { id, ...rest, updated_at: time }]);
      break;
    }
    case 'agent.saved': {
      const { agent_id: id, ...rest } = data;
      const versions = tenant.agents.get(id) ?? [];
      versions.push({ id, ...rest, updated_at: time });
      tenant.agents.set(id, versions);
    }
  }
}

export function keyNotFound(id: string): RunnelError {
  return new RunnelError('key_not_found', `There is no key ${JSON.stringify(id)}.`);
}

export function requireKey(tenant: Tenant, id: string): ApiKey {
  const key = tenant.keys.get(id);
  if (!key) throw keyNotFound(id);
  return key;
}

export function requireConsumer(tenant: Tenant, id: string): Consumer {
  const consumer = tenant.consumers.get(id);
  if (!consumer) {
    throw new RunnelError('consumer_not_found', `There is no consumer ${JSON.stringify(id)}.`);
  }
  return { id, subjects: consumer.subjects, created_at: consumer.created_at };
}

export function requireWebhook(tenant: Tenant, id: string): SealedWebhook {
  const webhook = tenant.webhooks.get(id);
  if (webhook) return webhook;
  throw new RunnelError(
    'webhook_not_found',
    `There is no webhook ${JSON.stringify(id.slice(0, 64))}.`,
  );
}

export function requireAgent(tenant: Tenant, id: string, version?: number): Agent {
  return requireVersion('agent', tenant.agents, id, version);
}

export function requirePrompt(tenant: Tenant, id: string, version?: string): Prompt {
  return requireVersion('prompt', tenant.prompts, id, version);
}

function requireVersion<Saved extends Agent | Prompt>(
  kind: 'agent' | 'prompt',
  all: Map<string, Saved[]>,
  id: string,
  version?: Saved['version'],
): Saved {
  const found = all.get(id)?.findLast((saved) => (version ?? saved.version) === saved.version);
  if (found) return found;
  const which = `${JSON.stringify(id)}${version === undefined ? '' : ` at version ${version}`}`;
  throw new RunnelError(
    `${kind}_not_found`,
    `There is no ${kind} ${which}. Save it with PUT /v1/${kind}s/{id}.`,
  );
}
