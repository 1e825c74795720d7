import { RunnelError, RunOptions } from '@runnel/contracts';
import type { Caller } from '@runnel/platform';

// What a user token may not do. Which operations it may call at all stands on each, as `users`.

/** Where a call goes, what it may touch, and what needs approval. */
const KEY_ONLY = [
  'provider',
  'provider_options',
  'routing',
  'workspace',
  'permission_mode',
  'provider_config',
  'agent',
];

export function refuseUser({ userId }: Caller, what: string, cure = 'Use an API key.'): void {
  if (userId !== undefined)
    throw new RunnelError('forbidden', `A user token cannot ${what}. ${cure}`);
}

/** Takes run options, or a patch of the runtime, in which null is a change too. */
export function requireUserOptions(
  caller: Caller,
  fields: { tools?: RunOptions['tools'] | null },
): void {
  if (caller.userId === undefined) return;
  const reserved = Object.entries<unknown>(fields).find(
    ([name, value]) => KEY_ONLY.includes(name) && value !== undefined,
  )?.[0];
  const tool = fields.tools?.find(
    ({ type = 'function' }) => type !== 'function' && type !== 'memory',
  );
  const what =
    reserved ??
    (fields.tools === null ? 'tools to null' : tool && `tools of the type ${tool.type}`);
  if (what) refuseUser(caller, `set ${what}`, 'Set it on an agent, with an API key.');
}

/** Both can carry policies, which a user must not be able to shed. */
export function requireSameSetup(
  caller: Caller,
  { agent_id, run_defaults }: { agent_id?: unknown; run_defaults?: unknown },
): void {
  if (agent_id !== undefined || run_defaults !== undefined)
    refuseUser(caller, "change a session's agent_id or run_defaults");
}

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
