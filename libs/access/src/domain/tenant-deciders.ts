import {
  RunnelError,
  type InputOf,
  type NewTenantEvent,
  type TenantSettings,
} from '@runnel/contracts';
import { isSameJson, mergePatch, weightOf } from '@runnel/json';
import { requireConsumer, requireKey, type Tenant } from './tenant';

type DataOf<Type> = Extract<NewTenantEvent, { type: Type }>['data'];

/** Every replica holds a tenant's record in memory, and each consumer costs the broker. */
const LIMITS = { keys: 10_000, agents: 10_000, prompts: 10_000, consumers: 100, webhooks: 20 };

function requireRoom(tenant: Tenant, what: keyof typeof LIMITS): void {
  if (tenant[what].size < LIMITS[what]) return;
  throw new RunnelError('limit_exceeded', `A tenant can have at most ${LIMITS[what]} ${what}.`);
}

const MAX_SAVED_WEIGHT = 128 * 1024 * 1024;
/** No version is ever dropped, so a full tenant must still be able to mend an agent. */
const SMALL_SAVE = 64 * 1024;

function requireSpace({ savedWeight }: Tenant, data: object): void {
  const weight = weightOf(data);
  if (weight <= SMALL_SAVE || savedWeight + weight <= MAX_SAVED_WEIGHT) return;
  throw new RunnelError(
    'limit_exceeded',
    "The versions of a tenant's agents and prompts can take 128 MiB in all. Past that, only those under 64 KiB can be saved.",
  );
}

export function createKey(tenant: Tenant, data: DataOf<'key.created'>): NewTenantEvent[] {
  if (tenant.keyIdsByDigest.has(data.digest)) return [];
  requireRoom(tenant, 'keys');
  return [{ type: 'key.created', data }];
}

export function revokeKey(tenant: Tenant, keyId: string, byOperator: boolean): NewTenantEvent[] {
  const key = requireKey(tenant, keyId);
  if (key.operator && !byOperator) {
    throw new RunnelError('forbidden', 'Only an operator key can revoke an operator key.');
  }
  return key.revoked_at ? [] : [{ type: 'key.revoked', data: { key_id: keyId } }];
}

export function createConsumer(tenant: Tenant, data: DataOf<'consumer.created'>): NewTenantEvent[] {
  requireRoom(tenant, 'consumers');
  return [{ type: 'consumer.created', data }];
}

export function deleteConsumer(tenant: Tenant, id: string): NewTenantEvent[] {
  requireConsumer(tenant, id);
  return [{ type: 'consumer.deleted', data: { consumer_id: id } }];
}

export function createWebhook(tenant: Tenant, data: DataOf<'webhook.created'>): NewTenantEvent[] {
  if (tenant.webhooks.has(data.webhook_id)) return [];
  requireRoom(tenant, 'webhooks');
  return [{ type: 'webhook.created', data }];
}

export function deleteWebhook(tenant: Tenant, id: string): NewTenantEvent[] {
  return tenant.webhooks.has(id) ? [{ type: 'webhook.deleted', data: { webhook_id: id } }] : [];
}

export function changeSettings(tenant: Tenant, patch: TenantSettings): NewTenantEvent[] {
  const settings = mergePatch(tenant.settings, patch);
  const same = JSON.stringify(settings) === JSON.stringify(tenant.settings);
  return same ? [] : [{ type: 'settings.changed', data: { settings } }];
}

export function enablePrepaid({ hasPrepaid }: Tenant): NewTenantEvent[] {
  return hasPrepaid ? [] : [{ type: 'billing.enabled', data: {} }];
}

export function savePrompt(tenant: Tenant, data: DataOf<'prompt.saved'>): NewTenantEvent[] {
  const latest = tenant.prompts.get(data.prompt_id)?.at(-1);
  if (!latest) requireRoom(tenant, 'prompts');
  if (latest?.version === data.version) return [];
  requireSpace(tenant, data);
  return [{ type: 'prompt.saved', data }];
}

export function saveAgent(tenant: Tenant, command: InputOf<'PutAgent'>): NewTenantEvent[] {
  const { agent_id, description = null, ...options } = command;
  const latest = tenant.agents.get(agent_id)?.at(-1);
  if (!latest) requireRoom(tenant, 'agents');
  const same = latest?.description === description && isSameJson(latest.options, options);
  const version = (latest?.version ?? 0) + 1;
  if (same) return [];
  requireSpace(tenant, command);
  return [{ type: 'agent.saved', data: { agent_id, version, description, options } }];
}
