import type { AuditEntry } from '@runnel/contracts';
import type { Schema } from '@runnel/projections';
import { AUDIT_MIGRATIONS } from './migrations';

declare module '@runnel/projections' {
  /** The columns that queries name through kysely. The migrations have the rest. */
  interface Tables {
    'audit.entries': AuditEntry & { tenant: string };
  }
}

export const AUDIT_SCHEMA: Schema = {
  name: 'audit',
  migrations: AUDIT_MIGRATIONS,
  subjects: ['runnel.log.>'],
};
