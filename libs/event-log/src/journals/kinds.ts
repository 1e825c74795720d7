import type {
  AccountEvent,
  AuditEvent,
  MemoryEvent,
  SessionEvent,
  TenantEvent,
  UsageEvent,
  UserEvent,
} from '@runnel/contracts';
import {
  applyToAccount,
  applyToChain,
  applyToMemory,
  applyToRevocations,
  applyToSession,
  applyToTenant,
  initialAccount,
  initialChain,
  initialSession,
  initialTenant,
  type Revocations,
} from '@runnel/domain';
import type { AccountState, Chain, MemoryState, Session, Tenant } from '@runnel/domain';
import type { Journal, Kind } from './journal';

export const SESSION_KIND: Kind<Session, SessionEvent> = {
  name: 'session',
  initial: initialSession,
  apply: applyToSession,
  startsOver: ['session.erased'],
};

export const TENANT_KIND: Kind<Tenant, TenantEvent> = {
  name: 'tenant',
  initial: initialTenant,
  apply: applyToTenant,
  startsOver: [],
};

export const USER_KIND: Kind<Revocations, UserEvent> = {
  name: 'user',
  initial: () => ({ count: 0, lastAt: -Infinity }),
  apply: applyToRevocations,
  startsOver: ['tokens.revoked'],
};

export const MEMORY_KIND: Kind<MemoryState, MemoryEvent> = {
  name: 'memory',
  initial: (id) => ({ id, memory: undefined }),
  apply: applyToMemory,
  startsOver: ['memory.forgotten'],
};

export const ACCOUNT_KIND: Kind<AccountState, AccountEvent> = {
  name: 'account',
  initial: initialAccount,
  apply: applyToAccount,
  startsOver: ['account.summarised'],
  summary: 'account.summarised',
};

export const USAGE_KIND: Kind<{ through: number }, UsageEvent> = {
  name: 'usage',
  initial: () => ({ through: 0 }),
  apply: (state, { data }) => {
    state.through = data.through;
  },
  startsOver: ['usage.metered'],
};

export const AUDIT_KIND: Kind<Chain, AuditEvent> = {
  name: 'audit',
  initial: initialChain,
  apply: applyToChain,
  startsOver: ['audit.sealed'],
};

export type SessionJournal = Journal<Session, SessionEvent>;
export type TenantJournal = Journal<Tenant, TenantEvent>;
