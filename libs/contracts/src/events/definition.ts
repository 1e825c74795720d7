import type { z } from 'zod';
import type { View } from '../end-user-view';

/** One type of event. Every field is required, so that a new type cannot be overlooked anywhere. */
export interface EventDefinition<Data extends z.ZodObject = z.ZodObject> {
  data: Data;
  /** Whether the event can give an executor something to do, and so wakes one. */
  dispatches: boolean;
  /** Whether billing must read the event, to charge a call or to release a hold. */
  billed: boolean;
  /** The fields of `data` that a user token or a stream token is shown. */
  visibility: View<z.infer<Data>> | 'none';
}

export function defineEvent<Data extends z.ZodObject>(
  definition: Omit<EventDefinition<Data>, 'visibility'> &
    Pick<EventDefinition<NoInfer<Data>>, 'visibility'>,
): EventDefinition<Data> {
  return definition;
}
