import { z } from 'zod';

/** US dollars as a decimal string, exact to a trillionth. */
export const Usd = z
  .string()
  .regex(/^\d{1,12}(\.\d{1,12})?$/, 'must be a decimal string of US dollars, such as "1.50"');

export const PositiveUsd = Usd.refine((text) => /[1-9]/.test(text), 'must be more than zero');

export const SignedUsd = z
  .string()
  .regex(
    /^-?\d{1,12}(\.\d{1,12})?$/,
    'must be a decimal string of US dollars, such as "1.50" or "-1.50"',
  )
  .refine((text) => /[1-9]/.test(text), 'must not be zero');

const PerMillion = z.number().min(0).max(1_000_000);

export const Price = z
  .strictObject({
    input: PerMillion,
    output: PerMillion,
    cache_read: PerMillion.optional(),
    cache_write: PerMillion.optional(),
    cache_write_1h: PerMillion.optional().describe('Twice `input` by default.'),
    web_search: PerMillion.optional().describe('For a thousand searches.'),
  })
  .meta({
    id: 'Price',
    description: 'US dollars for a million tokens. A cache rate defaults to `input`.',
  });
export type Price = z.infer<typeof Price>;
