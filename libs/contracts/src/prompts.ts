import { z } from 'zod';
import { JsonObject, Name, Time } from './primitives';

export const PromptRef = z
  .object({ id: z.string(), version: z.string() })
  .meta({ id: 'PromptRef' });
export type PromptRef = z.infer<typeof PromptRef>;

export const Prompt = PromptRef.extend({ template: z.string(), updated_at: Time }).meta({
  id: 'Prompt',
});
export type Prompt = z.infer<typeof Prompt>;

export const PromptUse = z
  .strictObject({ id: Name, version: Name.optional(), variables: JsonObject.optional() })
  .meta({ id: 'PromptUse' });
export type PromptUse = z.infer<typeof PromptUse>;
