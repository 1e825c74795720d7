import { z } from 'zod';
import { AuditFact } from '../audit';
import { Count } from '../primitives';
import { defineEvent } from './definition';
import { Through, type Decided, type Stamp } from './envelope';

export const AUDIT_EVENTS = {
  'audit.sealed': defineEvent({
    data: z
      .object({
        first: Count.describe('The sequence of its first entry.'),
        facts: z.array(AuditFact),
        previous: z.string().describe('The hash of the entry before that.'),
        hash: z.string().describe('Of its last entry.'),
        through: Through,
        public_key: z.string(),
        signature: z.string(),
      })
      .describe('A batch of audit entries, signed with Ed25519.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewAuditEvent = Decided<typeof AUDIT_EVENTS>;
export type AuditEvent = NewAuditEvent & Stamp;
