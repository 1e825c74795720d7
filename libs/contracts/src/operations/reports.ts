import { z } from 'zod';
import { Time } from '../primitives';

/** What the usage and audit reports share. */
export const period = {
  since: Time.optional().describe('Inclusive.'),
  before: Time.optional().describe('Exclusive.'),
};
export const format = z.enum(['json', 'csv']).optional();
export const csv = {
  csv: z.string().optional().describe('With `format=csv`. HTTP answers with this text itself.'),
};
