import { z } from 'zod';
import { Account, LedgerEntry, UsageGroup, UsageRow } from '../billing';
import { PositiveUsd, SignedUsd } from '../money';
import { Name, pageOf, pageQuery } from '../primitives';
import { operation } from './operation';
import { csv, format, period } from './reports';

const account = { account_id: Name.describe("A user's id, or the tenant's own name.") };
const read = { method: 'GET', scope: 'read' } as const;
const admin = { scope: 'admin' } as const;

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
  AdjustBalance: operation({
    ...admin,
    summary: 'Correct a balance in either direction. It cannot fall below what is held.',
    method: 'POST',
    path: '/v1/accounts/{account_id}/adjustments',
    keyed: true,
    input: {
      ...account,
      amount_usd: SignedUsd,
      reason: z.string().regex(/\S/, 'must not be empty').max(1024),
    },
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
