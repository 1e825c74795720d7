import { z } from 'zod';
import { Count, Time } from './primitives';

export const AuditFact = z.object({
  time: Time,
  actor: z.string().describe("A key's id, `user:<id>`, `system` or `anonymous`."),
  action: z.string().describe("The event's type."),
  resource: z.string().describe('Such as `session/<id>`.'),
  run_id: z.string().nullable(),
  digest: z.string().describe('SHA-256 of the event as it was stored.'),
});
export type AuditFact = z.infer<typeof AuditFact>;

export const AuditEntry = z
  .object({
    sequence: Count,
    ...AuditFact.shape,
    hash: z.string().describe('Of this entry and the one before.'),
  })
  .meta({ id: 'AuditEntry' });
export type AuditEntry = z.infer<typeof AuditEntry>;
