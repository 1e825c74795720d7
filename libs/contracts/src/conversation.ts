import { z } from 'zod';
import { Count } from './primitives';

export const Place = z.object({ turn: Count, message: Count }).meta({
  id: 'Place',
  description: 'A message of the conversation. Both numbers count from 0, and each run is a turn.',
});
export type Place = z.infer<typeof Place>;

/** What is changed in a prompt, because a provider would not take it as it was. */
export const Repair = z
  .object({
    window: Count.optional().describe('The tokens that this model takes, as Runnel counts them.'),
    max_output_tokens: Count.optional().describe('The most that this model writes.'),
    attachments_before: Place.optional().describe('Earlier attachments are notes.'),
    reasoning_before: Place.optional().describe('Earlier reasoning is not sent back.'),
    withheld: z
      .array(Place)
      .optional()
      .describe('These messages, which no model had answered, are not sent.'),
    messages_before: Place.optional().describe('Earlier messages are left out.'),
  })
  .meta({ id: 'Repair' });
export type Repair = z.infer<typeof Repair>;
