import { z } from 'zod';
import { Payer, Purpose } from '../billing';
import { Place, Repair } from '../conversation';
import { publicFailure, shown } from '../end-user-view';
import { Price, Usd } from '../money';
import { Count, Failure } from '../primitives';
import { Usage } from '../runs';
import { defineEvent } from './definition';

const charge = {
  usage: Usage.optional(),
  price: Price.optional(),
  cost_usd: Usd.optional(),
  payer: Payer.optional(),
};
const CHARGE_VIEW = shown('usage', 'price', 'cost_usd', 'payer');
const before = Place.describe('The first message that is still sent.');

/** How a conversation is made to fit its model. None of these changes the transcript. */
export const CONTEXT_EVENTS = {
  'context.trimmed': defineEvent({
    data: z
      .object({
        before,
        window: Count.describe('A model with a larger window gets the messages again.'),
      })
      .describe('The oldest messages are left out of the prompt.'),
    dispatches: false,
    billed: false,
    visibility: shown('before', 'window'),
  }),
  'context.summarized': defineEvent({
    data: z
      .object({ before, summary: z.string(), ...charge, usage: Usage })
      .describe('A summary stands for the oldest messages.'),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, ...shown('before', 'summary') },
  }),
  'context.repaired': defineEvent({
    data: z
      .object({ repair: Repair, provider: z.string().nullable(), model: z.string().nullable() })
      .describe('A rejected request was taken after this repair, which later turns keep.'),
    dispatches: false,
    billed: false,
    visibility: shown('repair', 'provider', 'model'),
  }),
  'title.written': defineEvent({
    data: z
      .object({ title: z.string(), ...charge, usage: Usage })
      .describe("A model wrote the session's title."),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, title: true },
  }),
  'memory.learned': defineEvent({
    data: z
      .object({ memory_ids: z.array(z.string()), ...charge, usage: Usage })
      .describe("A model drew these memories from the parent run's turn."),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, memory_ids: true },
  }),
  'side_call.failed': defineEvent({
    data: z
      .object({ purpose: Purpose, error: Failure, ...charge })
      .describe(
        "A side call gave nothing, and the run goes on without it. Any cost is the operator's.",
      ),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, purpose: true, error: publicFailure },
  }),
  'output.rejected': defineEvent({
    data: z
      .object({ text: z.string(), error: Failure, ...charge, usage: Usage })
      .describe(
        'An answer did not match `response_schema`. It is charged, and the model is asked again.',
      ),
    dispatches: false,
    billed: true,
    visibility: { ...CHARGE_VIEW, ...shown('text', 'error') },
  }),
} as const;
