import { z } from 'zod';

const PRINTABLE = /^[^\p{Cc}\p{Cs}\p{Zl}\p{Zp}]{1,128}$/u;

/** An id or label that the caller chooses. */
export const Name = z
  .string()
  .refine((text) => PRINTABLE.test(text), 'must be 1 to 128 printable characters');

/** A name that stands unescaped in subjects and keys. */
export const Slug = z
  .string()
  .regex(/^[A-Za-z0-9_-]{1,64}$/, 'must be 1 to 64 letters, digits, "_" or "-"');

export const Time = z.iso.datetime({
  offset: true,
  error: 'must be an RFC 3339 time, such as 2026-01-31T09:00:00Z',
});

export const Count = z.int().min(0);

/** Node's timers overflow past 2^31 ms, so no duration may. */
export const DurationMs = z.int().min(1).max(2_147_483_647);

/** Up to a century, so that every expiry is a date. */
export const TtlMs = z.int().min(1).max(3_155_760_000_000);

export const WaitMs = z
  .int()
  .min(0)
  .max(600_000)
  .describe('How long to wait before answering with things as they stand.');

export const JsonObject = z.record(z.string(), z.unknown());
export type JsonObject = z.infer<typeof JsonObject>;

export const Labels = z.record(Name, z.string().max(1024));
export const Tags = z.array(Name).max(64);

/** Who may give an answer that a run waits for. An API key always may. */
export const Answerer = z.enum(['key', 'user']);
export type Answerer = z.infer<typeof Answerer>;

export const Failure = z
  .strictObject({ code: z.string().min(1).max(128), message: z.string() })
  .meta({ id: 'Failure' });
export type Failure = z.infer<typeof Failure>;

export const pageQuery = {
  limit: z.int().min(1).max(1000).optional(),
  cursor: z.string().max(256).optional().describe('The `next_cursor` of the previous page.'),
};

export function pageOf<Item extends z.ZodType>(
  item: Item,
): z.ZodObject<{ data: z.ZodArray<Item>; next_cursor: z.ZodNullable<z.ZodString> }> {
  return z.object({ data: z.array(item), next_cursor: z.string().nullable() });
}

export interface Page<Item> {
  data: Item[];
  next_cursor: string | null;
}
