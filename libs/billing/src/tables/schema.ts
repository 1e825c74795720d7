import { subjectsOfEvents, type LedgerEntry } from '@runnel/contracts';
import type { Json, Schema } from '@runnel/projections';
import { BILLING_MIGRATIONS } from './migrations';

declare module '@runnel/projections' {
  /** The columns that queries name through kysely. The migrations have the rest. */
  interface Tables {
    'billing.ledger': {
      position: number;
      tenant: string;
      account_id: string;
      record: Json<LedgerEntry>;
    };
    'billing.calls': { position: number; tenant: string };
    'billing.holds': { tenant: string; run_id: string; account_id: string; held_at: Date };
  }
}

export const BILLING_SCHEMA: Schema = {
  name: 'billing',
  migrations: BILLING_MIGRATIONS,
  subjects: ['runnel.log.*.account.>', 'runnel.log.*.usage.>', ...subjectsOfEvents('billed')],
};
