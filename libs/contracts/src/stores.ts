import { z } from 'zod';
import { Count, Slug } from './primitives';

export const STORE_OPTIONS = {
  jetstream: z.strictObject({ storage: z.enum(['file', 'memory']).default('file') }),
  file: z.strictObject({
    data_dir: z.string().optional(),
    auto_save_ms: Count.max(3_600_000).default(0),
  }),
  memory: z.strictObject({ max_bytes: z.int().min(1).optional() }),
};

/** Loose here, so that a wrong adapter or option is refused with a code of its own. */
export const StoreSetting = z.strictObject({
  adapter: z.string().optional(),
  options: z.record(z.string(), z.unknown()).optional(),
});
export type StoreSetting = z.infer<typeof StoreSetting>;

export const StoreSettings = z.record(Slug, StoreSetting);
