import {
  RunnelError,
  USER_ACCESS,
  type FieldRule,
  type JsonObject,
  type OperationName,
  type UserTokens,
} from '@runnel/contracts';
import { isObject } from '@runnel/json';

/** What a user token's holder may do beyond owning its user's resources. */
export interface UserGrant {
  userId: string;
  /** Set for a strict token: the agents that it may open sessions on, and the models that it may name. */
  strict?: { agents: string[]; models: string[] };
}

/** `openTo` is `ordinary` for what only strict tokens cannot do. */
export function userRefusal(
  what: string,
  openTo: UserTokens = 'none',
  cure = 'Use an API key.',
): RunnelError {
  return new RunnelError(
    'forbidden',
    `A ${openTo === 'ordinary' ? 'strict ' : ''}user token cannot ${what}. ${cure}`,
  );
}

const admits = (openTo: UserTokens, { strict }: UserGrant): boolean =>
  openTo === 'all' || (openTo === 'ordinary' && !strict);

export function requireUserOperation(user: UserGrant, name: OperationName): void {
  const [openTo = 'none'] = USER_ACCESS[name] ?? [];
  if (!admits(openTo, user)) throw userRefusal('do this', openTo);
}

/** Refuses the first field of an operation's input that the table does not open to this token. */
export function requireUserFields(user: UserGrant, name: OperationName, input: JsonObject): void {
  requireOpen(user, USER_ACCESS[name]?.[1] ?? 'none', input, '');
}

function requireOpen(user: UserGrant, given: FieldRule, value: unknown, path: string): void {
  if (value === undefined) return;
  if (typeof given === 'function') {
    const rule = given(value);
    requireOpen(
      user,
      rule,
      value,
      typeof rule === 'string' ? `${path} to ${JSON.stringify(value)}` : path,
    );
  } else if (typeof given === 'string') {
    if (!admits(given, user))
      throw userRefusal(`set ${path}`, given, 'Set it with an API key, such as on an agent.');
  } else if (Array.isArray(value)) {
    for (const [at, item] of value.entries()) requireOpen(user, given, item, `${path}[${at}]`);
  } else if (isObject(value)) {
    for (const field of Object.keys(value)) {
      const rule = Object.hasOwn(given, field) ? given[field] : given['*'];
      requireOpen(user, rule ?? 'none', value[field], path ? `${path}.${field}` : field);
    }
  }
}

export function requireListedAgent({ strict }: UserGrant, agentId: string): void {
  if (!strict || strict.agents.includes(agentId)) return;
  throw userRefusal(
    `use the agent ${JSON.stringify(agentId)}`,
    'ordinary',
    `Its agents are: ${strict.agents.join(', ') || 'none'}.`,
  );
}

/** A policy or a mode chooses a model too. */
export function requireListedModels(
  { strict }: UserGrant,
  { model, model_policy, mode }: Partial<Record<'model' | 'model_policy' | 'mode', string | null>>,
): void {
  const unlisted = [model, model_policy, mode].find(
    (name) => name != null && !strict?.models.includes(name),
  );
  if (!strict || unlisted == null) return;
  throw userRefusal(
    `name the model ${JSON.stringify(unlisted)}`,
    'ordinary',
    `Its models are: ${strict.models.join(', ') || 'none'}.`,
  );
}
