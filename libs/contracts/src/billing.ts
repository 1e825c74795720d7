import { z } from 'zod';
import { Price, Usd } from './money';
import { Count, Time } from './primitives';
import { Usage } from './runs';

export const Purpose = z.enum(['summary', 'title', 'memory']).describe('What a side call was for.');
export type Purpose = z.infer<typeof Purpose>;

/** Whom a model call is for. It stands on the call's event, so billing needs no other. */
export const Payer = z
  .object({
    account_id: z.string(),
    user_id: z.string().nullable(),
    agent_id: z.string(),
    provider: z.string().nullable(),
    model: z.string().nullable(),
    step: Count,
    purpose: Purpose.optional(),
    exempt: z
      .boolean()
      .optional()
      .describe("It was on the session's own provider key, and is not debited."),
  })
  .meta({ id: 'Payer' });
export type Payer = z.infer<typeof Payer>;

/** One model call. It holds no content, and outlives its session. */
export const Charge = Payer.extend({
  position: Count.describe("Where the call's event stands in the log."),
  time: Time,
  run_id: z.string(),
  usage: Usage,
  price: Price.optional(),
  cost_usd: Usd.nullable(),
  discarded: z.boolean().describe("It is the operator's cost, and not the account's."),
}).meta({ id: 'Charge' });
export type Charge = z.infer<typeof Charge>;

export const Account = z
  .object({
    id: z.string(),
    prepaid: z.boolean(),
    balance_usd: Usd,
    held_usd: Usd,
    available_usd: Usd,
  })
  .meta({ id: 'Account' });
export type Account = z.infer<typeof Account>;

export const LedgerEntry = z
  .object({
    id: z.string(),
    kind: z
      .enum(['credit', 'charge', 'metered', 'adjustment'])
      .describe('`metered` is a call that no credit paid for.'),
    amount_usd: z.string().describe('What it did to the balance: negative for a charge.'),
    time: Time,
    note: z.string().optional(),
    reason: z.string().optional().describe('Of an adjustment.'),
    cost_usd: Usd.nullable().optional(),
    run_id: z.string().optional(),
    step: Count.optional(),
    purpose: Purpose.optional(),
    model: z.string().nullable().optional(),
    usage: Usage.optional(),
    estimated: z.boolean().optional(),
    price: Price.optional(),
  })
  .meta({ id: 'LedgerEntry' });
export type LedgerEntry = z.infer<typeof LedgerEntry>;

export const UsageGroup = z.enum(['day', 'model', 'user', 'agent']);

export const UsageRow = z
  .object({
    day: z.string().optional(),
    model: z.string().nullable().optional(),
    user_id: z.string().nullable().optional(),
    agent_id: z.string().optional(),
    calls: Count,
    ...Usage.omit({ estimated: true, cache_write_1h_tokens: true, web_searches: true }).shape,
    cost_usd: Usd.nullable().describe('Of the calls that have a price; null if none has.'),
    unpriced_calls: Count,
    discarded_cost_usd: Usd.describe("Failed attempts, which are the operator's cost."),
  })
  .meta({ id: 'UsageRow' });
export type UsageRow = z.infer<typeof UsageRow>;
