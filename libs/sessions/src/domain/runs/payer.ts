import type { DataOf, Payer } from '@runnel/contracts';
import type { Run } from './run';

/** The tenant's own account has the tenant's name, so a user of that name gets a prefix. */
export function accountIdOf(tenant: string, userId: string | null | undefined): string {
  if (userId === null || userId === undefined) return tenant;
  return userId.replace(/^(user:)*/, '') === tenant ? `user:${userId}` : userId;
}

export function payerOf({ account, record, steps }: Run): Payer {
  return {
    ...account,
    agent_id: record.agent_id,
    provider: record.provider,
    model: record.model,
    step: steps + 1,
  };
}

/** A finished model call. `exempt` says that no account pays for it. */
export type CallRecord = Omit<DataOf<'message.completed'>, 'payer'> & { exempt?: boolean };

export function withPayer(run: Run, { exempt, ...call }: CallRecord): DataOf<'message.completed'> {
  return { ...call, payer: { ...payerOf(run), ...(exempt && { exempt }) } };
}
