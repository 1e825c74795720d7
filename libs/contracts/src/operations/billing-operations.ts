import { z } from 'zod';
import { AuditEntry } from '../audit';
import { Account, LedgerEntry, UsageGroup, UsageRow } from '../billing';
import { PositiveUsd } from '../money';
import { Count, Name, pageOf, pageQuery, Time } from '../primitives';
import { operation } from './operation';

const account = { account_id: Name.describe("A user's id, or the tenant's own name.") };
const read = { method: 'GET', scope: 'read', users: true } as const;
const admin = { scope: 'admin', users: false } as const;
const period = {
  since: Time.optional().describe('Inclusive.'),
  before: Time.optional().describe('Exclusive.'),
};
const format = z.enum(['json', 'csv']).optional();
const csv = {
  csv: z.string().optional().describe('With `format=csv`. HTTP answers with this text itself.'),
};

export const BILLING_OPERATIONS = {
  AddCredits: operation({
    ...admin,
    summary: 'Add credit, which makes the account prepaid.',
    method: 'POST',
    path: '/v1/accounts/{account_id}/credits',
    keyed: true,
    input: { ...account, amount_usd: PositiveUsd, note: Name.optional() },
    output: Account,
  }),
  GetAccount: operation({
    ...read,
    summary: "Get an account's balance.",
    path: '/v1/accounts/{account_id}',
    input: account,
    output: Account,
  }),
  ListLedger: operation({
    ...read,
    summary: "List an account's entries, oldest first. Their amounts add up to its balance.",
    path: '/v1/accounts/{account_id}/ledger',
    input: { ...account, ...pageQuery },
    output: pageOf(LedgerEntry),
  }),
  ListUsage: operation({
    ...read,
    users: false,
    summary: 'Add up tokens and cost, by day unless `group_by` says otherwise.',
    path: '/v1/usage',
    input: {
      group_by: z.array(UsageGroup).optional(),
      user_id: Name.optional(),
      agent_id: Name.optional(),
      model: Name.optional(),
      ...period,
      format,
      ...pageQuery,
    },
    output: pageOf(UsageRow).extend(csv),
  }),
};

export const AUDIT_OPERATIONS = {
  ListAudit: operation({
    ...admin,
    summary: 'List audit entries, oldest first unless `order` is `desc`.',
    method: 'GET',
    path: '/v1/audit',
    input: {
      actor: z
        .string()
        .max(256)
        .regex(/^[^\0]*$/)
        .optional(),
      action: Name.optional(),
      resource: z
        .string()
        .max(2048)
        .regex(/^[^\0]*$/)
        .optional(),
      session_id: Name.optional(),
      run_id: z
        .string()
        .regex(/^[\w-]{1,1024}$/)
        .optional(),
      ...period,
      order: z.enum(['asc', 'desc']).optional(),
      format,
      ...pageQuery,
    },
    output: pageOf(AuditEntry).extend(csv),
  }),
  VerifyAudit: operation({
    ...admin,
    summary: 'Hold every audit row against the signed seals in the log.',
    method: 'GET',
    path: '/v1/audit/verify',
    input: {},
    output: z.object({
      valid: z.boolean(),
      entries: Count,
      first_bad_entry: z.int().optional().describe('Its sequence.'),
      reason: z.string().optional(),
      public_keys: z.array(z.string()).describe('Those that signed the seals, oldest first.'),
    }),
  }),
  EraseSession: operation({
    summary: 'Erase a session: cancel its runs, and remove its content everywhere.',
    method: 'DELETE',
    path: '/v1/sessions/{session_id}',
    scope: 'write',
    users: true,
    input: { session_id: z.string() },
    output: z.object({ id: z.string(), erased: z.boolean() }),
  }),
  EraseUser: operation({
    ...admin,
    summary: "Erase all of a user's sessions and memories.",
    method: 'DELETE',
    path: '/v1/users/{user_id}',
    input: { user_id: Name },
    output: z.object({ id: z.string(), sessions: Count, memories: Count }),
  }),
};
