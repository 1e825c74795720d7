import { Injectable } from '@nestjs/common';
import { Commands, isRepeat, type Decider, type Outcome } from '@runnel/commands';
import {
  Failure,
  type Idempotency,
  type NewSession,
  type NewSessionEvent,
  type Ref,
  type SessionEvent,
} from '@runnel/contracts';
import {
  accountIdOf,
  createSession,
  requireAgent,
  requireListedAgent,
  SESSION_DEFAULTS,
  withinKeyLimits,
  type Authorship,
  type CreateSession,
  type Session,
} from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import { Funding, randomUnique, requireVisible } from '@runnel/platform';
import type { Context } from '../runner/call';
import { ChosenIds } from '../runner/chosen-ids';
import { withOwnUser } from '../runner/own-user';
import { OptionChecks } from '../runs/option-checks';
import { Quotas } from './quotas';

/** Makes a session, for each of the three commands that do. */
@Injectable()
export class SessionCreator {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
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
    const values = withOwnUser(caller, fields, 'user_id');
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
    return this.ids.refFor(this.log.sessions, call.caller.tenant.id, keyOf(call), chosen, derived);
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
    const outcome = await this.quotas.admit(call, 'sessions', (requireRoom) =>
      this.commands.sessions.execute(
        ref,
        async (session) => {
          const events = decide(call, session, command);
          if (events.length === 0) return events;
          requireRoom();
          return [
            ...events,
            ...(await andThen(session)).map((event) => ({ ...event, idempotency })),
          ];
        },
        { ...origin, idempotency: keyOf(call) },
      ),
    );
    await this.funding.welcome(tenant, config, accountIdOf(tenant.id, command.user_id), origin);
    return outcome;
  }

  /** Refuses what `create` would, but for a quota, and writes nothing. */
  async check(call: Context, ref: Ref, command: CreateSession): Promise<void> {
    const { state, keys } = await this.log.sessions.read(ref);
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
