import { z } from 'zod';
import { AuditEntry } from '../audit';
import { Count, Name, pageOf, pageQuery } from '../primitives';
import { operation } from './operation';
import { csv, format, period } from './reports';

const admin = { scope: 'admin' } as const;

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
};
