import { z } from 'zod';
import { Time } from './primitives';

export const Scope = z.enum(['read', 'write', 'admin']);
export type Scope = z.infer<typeof Scope>;

export const ApiKey = z
  .object({
    id: z.string(),
    tenant: z.string(),
    name: z.string().nullable(),
    scopes: z.array(Scope),
    operator: z.boolean().describe('It may make and revoke the keys of any tenant.'),
    created_at: Time,
    revoked_at: Time.nullable(),
  })
  .meta({ id: 'ApiKey' });
export type ApiKey = z.infer<typeof ApiKey>;

export const Consumer = z
  .object({ id: z.string(), subjects: z.array(z.string()), created_at: Time })
  .meta({ id: 'Consumer' });
export type Consumer = z.infer<typeof Consumer>;
