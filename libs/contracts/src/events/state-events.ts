import { z } from 'zod';
import { AuditFact } from '../audit';
import { Charge } from '../billing';
import { Memory } from '../memories';
import { Usd } from '../money';
import { Count, Time } from '../primitives';
import type { Decided, Stamp } from './envelope';

const through = Count.describe('The log position up to which events have been taken in.');

export const MEMORY_EVENTS = {
  'memory.created': z.object(Memory.shape).describe('A memory exists.'),
  'memory.updated': z.object(Memory.shape).describe('A memory as it now stands.'),
  'memory.forgotten': z
    .object({ id: z.string(), reason: z.enum(['deleted', 'expired', 'erased']) })
    .describe("A tombstone. The memory's earlier events are purged."),
} as const;

const Hold = z.object({
  run_id: z.string(),
  total_usd: Usd.describe('All that the run may spend, what is settled included.'),
  expires_at: Time.nullable().describe('Null once an executor has confirmed it.'),
});

export const ACCOUNT_EVENTS = {
  'account.credited': z
    .object({ account_id: z.string(), amount_usd: Usd, note: z.string().optional() })
    .describe('Credit was added.'),
  'account.held': Hold.extend({ account_id: z.string() }).describe(
    "A run's hold was placed, confirmed or raised.",
  ),
  'account.settled': z
    .object({
      account_id: z.string(),
      charges: z.array(Charge.extend({ amount_usd: Usd })),
      released: z.array(z.string()).describe('The runs whose holds are over.'),
      through,
    })
    .describe('Calls were charged against their holds.'),
  'account.summarised': z
    .object({
      account_id: z.string(),
      balance_usd: Usd,
      holds: z.array(Hold.extend({ settled_usd: Usd })),
      credit_keys: z
        .record(z.string(), z.string())
        .describe('Digests of the idempotency keys and bodies of its credits.'),
      through,
    })
    .describe('The account as it stands, so that a reader can start here.'),
} as const;

export const USAGE_EVENTS = {
  'usage.metered': z
    .object({ charges: z.array(Charge), through })
    .describe("A batch of a tenant's model calls, prepaid or not."),
} as const;

export const AUDIT_EVENTS = {
  'audit.sealed': z
    .object({
      first: Count.describe('The sequence of its first entry.'),
      facts: z.array(AuditFact),
      previous: z.string().describe('The hash of the entry before that.'),
      hash: z.string().describe('Of its last entry.'),
      through,
      public_key: z.string(),
      signature: z.string(),
    })
    .describe('A batch of audit entries, signed with Ed25519.'),
} as const;

/** Events that stand alone: nothing is folded from them. */
export const LONE_EVENTS = {
  request: {
    'request.claimed': z.object({}).describe('An idempotency key was used with a chosen id.'),
  },
  access: {
    'access.refused': z
      .object({ operation: z.string(), code: z.string() })
      .describe(
        'A caller was turned away. At most 30 a minute are recorded for a tenant by each replica.',
      ),
  },
} as const;

export type NewMemoryEvent = Decided<typeof MEMORY_EVENTS>;
export type NewAccountEvent = Decided<typeof ACCOUNT_EVENTS>;
export type NewUsageEvent = Decided<typeof USAGE_EVENTS>;
export type NewAuditEvent = Decided<typeof AUDIT_EVENTS>;
export type MemoryEvent = NewMemoryEvent & Stamp;
export type AccountEvent = NewAccountEvent & Stamp;
export type UsageEvent = NewUsageEvent & Stamp;
export type AuditEvent = NewAuditEvent & Stamp;
