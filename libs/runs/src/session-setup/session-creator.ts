import { Injectable } from '@nestjs/common';
import { ChosenIds, randomUnique, withOwnUser, type Context } from '@runnel/access';
import { requireAgent, requireListedAgent } from '@runnel/access/domain';
import { Funding } from '@runnel/billing';
import type {
  Failure,
  Idempotency,
  NewSession,
  NewSessionEvent,
  Ref,
  SessionEvent,
} from '@runnel/contracts';
import { isRepeat, type Decider, type Outcome } from '@runnel/event-log';
import { requireVisible, Sessions } from '@runnel/sessions';
import {
  accountIdOf,
  createSession,
  SESSION_DEFAULTS,
  withinKeyLimits,
  type Authorship,
  type CreateSession,
  type Session,
} from '@runnel/sessions/domain';
import { OptionChecks } from '../option-checks';
import { Quotas } from '../quotas';

/** Makes a session, for each of the three commands that do. */
@Injectable()
export class SessionCreator {
  constructor(
    private readonly sessions: Sessions,
    private readonly quotas: Quotas,
    private readonly checks: OptionChecks,
    private readonly ids: ChosenIds,
    private readonly funding: Funding,
  ) {}

  /** What the caller asked for, checked, and made its own user's if it is a user token. */
  async fieldsOf(
    call: Context,
    { id: _id, ...fields }: NewSession,
    keyLimits?: Authorship['keyLimits'],
  ): Promise<{ values: CreateSession; warnings: Failure[] }> {
    const { caller, user } = call;
    const values = { ...withOwnUser(caller, fields, 'user_id'), ...call.vouched.throwaway };
    if (fields.agent_id !== undefined) {
      // Before the look-up, so that a strict token cannot find out which agents there are.
      if (user) requireListedAgent(user, fields.agent_id);
      requireAgent(caller.tenant, fields.agent_id);
    }
    if (fields.run_defaults)
      values.run_defaults = await this.checks.check(call, fields.run_defaults);
    return user ? withinKeyLimits(user, values, keyLimits) : { values, warnings: [] };
  }

  refFor(call: Context, chosen: string | undefined): Promise<Ref> {
    const derived = `ses_${call.origin.idempotency?.key.slice(0, 16) ?? randomUnique()}`;
    return this.ids.refFor(this.sessions, call.caller.tenant.id, keyOf(call), chosen, derived);
  }

  /**
   * `andThen` may refuse, and gives the events of the command that the session is made for. A repeat
   * of a command that was accepted never gets to it.
   */
  async create(
    call: Context,
    ref: Ref,
    command: CreateSession,
    andThen: Decider<Session, NewSessionEvent> = () => [],
  ): Promise<Outcome<Session, SessionEvent>> {
    const { idempotency } = call.origin;
    const {
      caller: { tenant },
      config,
      origin,
    } = call;
    using reservation = await this.quotas.reserve(call, 'sessions');
    const outcome = await this.sessions.execute(
      ref,
      async (session) => {
        const events = decide(call, session, command);
        if (events.length === 0) return events;
        reservation.requireRoom();
        return [...events, ...(await andThen(session)).map((event) => ({ idempotency, ...event }))];
      },
      { ...origin, idempotency: keyOf(call) },
    );
    reservation.use(outcome);
    await this.funding.welcome(tenant, config, accountIdOf(tenant.id, command.user_id), origin);
    return outcome;
  }

  /** Refuses what `create` would, but for a quota, and writes nothing. */
  async check(call: Context, ref: Ref, command: CreateSession): Promise<void> {
    const { state, keys } = await this.sessions.read(ref);
    if (!isRepeat(keys, keyOf(call))) decide(call, state, command);
  }
}

function decide(
  { caller, user }: Context,
  session: Session,
  command: CreateSession,
): NewSessionEvent[] {
  if (session.record) requireVisible(caller, session);
  else if (user) requireListedAgent(user, command.agent_id ?? SESSION_DEFAULTS.agent_id);
  return createSession(session, command);
}

/** A one-shot command makes a run under the same key, so the session's is kept apart from it. */
function keyOf({ origin: { idempotency } }: Context): Idempotency | undefined {
  return idempotency && { ...idempotency, key: `s${idempotency.key}` };
}
