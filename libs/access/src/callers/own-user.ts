import { RunnelError } from '@runnel/contracts';
import type { Caller } from './caller';

/** What a user token makes is its own user's. `field` names the `user_id` for a refusal. */
export function withOwnUser<Fields extends { user_id?: string }>(
  { userId }: Caller,
  fields: Fields,
  field: string,
): Fields {
  if (userId === undefined) return fields;
  if ((fields.user_id ?? userId) === userId) return { ...fields, user_id: userId };
  throw new RunnelError('forbidden', `${field} must be the token's own user, or be left out.`);
}
