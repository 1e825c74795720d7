import { z } from 'zod';
import { Count, Time } from '../primitives';
import { operation } from './operation';

export const MeasurePoint = z
  .object({
    time: Time,
    measure: z.string().describe('Its name at /metrics.'),
    count: Count,
    p50: z.number().optional().describe('In seconds.'),
    p99: z.number().optional(),
    completed: Count.optional().describe('The streams that reached their terminal event.'),
  })
  .meta({ id: 'MeasurePoint' });
export type MeasurePoint = z.infer<typeof MeasurePoint>;

export const CONSOLE_OPERATIONS = {
  CreateSignIn: operation({
    summary: "Make a ticket that signs in to the console once, with this key's rights.",
    method: 'POST',
    path: '/v1/sign-ins',
    scope: 'read',
    input: {},
    output: z.object({ ticket: z.string().describe('Open `/console/#ticket=…` within a day.') }),
  }),
  GetMeasures: operation({
    summary:
      "The five measures of the last hour, by minute, and the log's size. It needs an operator key.",
    method: 'GET',
    path: '/v1/measures',
    scope: 'admin',
    input: {},
    output: z.object({
      points: z.array(MeasurePoint),
      log: z
        .object({
          bytes: Count,
          used_ratio: z
            .number()
            .optional()
            .describe('Of its cap or its disk, whichever is fuller.'),
          full: z.boolean().describe('New work is being refused.'),
        })
        .meta({ id: 'LogSize' }),
    }),
  }),
};
