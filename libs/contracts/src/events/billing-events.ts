import { z } from 'zod';
import { Charge } from '../billing';
import { SignedUsd, Usd } from '../money';
import { Time } from '../primitives';
import { defineEvent } from './definition';
import { Through, type Decided, type Stamp } from './envelope';

const Hold = z.object({
  run_id: z.string(),
  total_usd: Usd.describe('All that the run may spend, what is settled included.'),
  expires_at: Time.nullable().describe('Null once an executor has confirmed it.'),
});

export const ACCOUNT_EVENTS = {
  'account.credited': defineEvent({
    data: z
      .object({ account_id: z.string(), amount_usd: Usd, note: z.string().optional() })
      .describe('Credit was added.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'account.adjusted': defineEvent({
    data: z
      .object({ account_id: z.string(), amount_usd: SignedUsd, reason: z.string() })
      .describe('The balance was corrected, up or down.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'account.held': defineEvent({
    data: Hold.extend({ account_id: z.string() }).describe(
      "A run's hold was placed, confirmed or raised.",
    ),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'account.settled': defineEvent({
    data: z
      .object({
        account_id: z.string(),
        charges: z.array(Charge.extend({ amount_usd: Usd })),
        released: z.array(z.string()).describe('The runs whose holds are over.'),
        through: Through,
      })
      .describe(
        'Calls were charged against their holds, and beyond them against the available balance.',
      ),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
  'account.summarised': defineEvent({
    data: z
      .object({
        account_id: z.string(),
        balance_usd: Usd,
        holds: z.array(Hold.extend({ settled_usd: Usd })),
        credit_keys: z
          .record(z.string(), z.string())
          .describe('Digests of the idempotency keys and bodies of its credits.'),
        through: Through,
      })
      .describe('The account as it stands, so that a reader can start here.'),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export const USAGE_EVENTS = {
  'usage.metered': defineEvent({
    data: z
      .object({ charges: z.array(Charge), through: Through })
      .describe("A batch of a tenant's model calls, prepaid or not."),
    dispatches: false,
    billed: false,
    visibility: 'none',
  }),
} as const;

export type NewAccountEvent = Decided<typeof ACCOUNT_EVENTS>;
export type NewUsageEvent = Decided<typeof USAGE_EVENTS>;
export type AccountEvent = NewAccountEvent & Stamp;
export type UsageEvent = NewUsageEvent & Stamp;
