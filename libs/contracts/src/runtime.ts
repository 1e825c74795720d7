import { z } from 'zod';
import { Count, Failure, JsonObject, Name, Slug } from './primitives';
import { PermissionMode, Tools } from './tools';

/** What a session's next model call uses, over the options that its run was accepted with. */
export const Runtime = z.strictObject({
  provider: Slug.nullable(),
  provider_config: JsonObject.nullable().describe('Secret fields show as "[redacted]".'),
  model: Name.nullable(),
  agent: Name.nullable(),
  mode: Name.nullable().describe('Routes by the model policy of this name, if there is one.'),
  system: z.string().nullable(),
  tools: Tools.nullable(),
  max_thinking_tokens: Count.max(10_000_000).nullable(),
  permission_mode: PermissionMode.nullable(),
});
export type Runtime = z.infer<typeof Runtime>;

export const RuntimePatch = Runtime.partial();
export type RuntimePatch = z.infer<typeof RuntimePatch>;

export const RuntimeView = z
  .object({ ...Runtime.shape, warnings: z.array(Failure).optional() })
  .meta({ id: 'Runtime' });
export type RuntimeView = z.infer<typeof RuntimeView>;

/** Ciphertexts, by the JSON Pointer of their field in `provider_config`. */
export const SealedFields = z.record(z.string(), z.string());
export type SealedFields = z.infer<typeof SealedFields>;
