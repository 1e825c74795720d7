import { Injectable } from '@nestjs/common';
import { Commands, type Outcome } from '@runnel/commands';
import type {
  Idempotency,
  NewSession,
  NewSessionEvent,
  Ref,
  SessionEvent,
} from '@runnel/contracts';
import { createSession, requireAgent, type CreateSession, type Session } from '@runnel/domain';
import { EventLog } from '@runnel/event-log';
import { randomUnique, requireVisible } from '@runnel/platform';
import type { Context } from '../runner/call';
import { ChosenIds } from '../runner/chosen-ids';
import { withOwnUser } from '../runner/user-limits';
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
  ) {}

  /** What the caller asked for, checked, and made its own user's if it is a user token. */
  fieldsOf(call: Context, { id: _id, ...fields }: NewSession): CreateSession {
    const own = withOwnUser(call.caller, fields, 'user_id');
    if (fields.agent_id !== undefined) requireAgent(call.caller.tenant, fields.agent_id);
    this.checks.check(call, fields.run_defaults);
    return own;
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
    andThen: (session: Session) => NewSessionEvent[] = () => [],
  ): Promise<Outcome<Session, SessionEvent>> {
    const { idempotency } = call.origin;
    return this.quotas.admit(call, 'sessions', (requireRoom) =>
      this.commands.sessions.execute(
        ref,
        (session) => {
          if (session.record) requireVisible(call.caller, session);
          const events = createSession(session, command);
          if (events.length === 0) return events;
          requireRoom();
          return [...events, ...andThen(session).map((event) => ({ ...event, idempotency }))];
        },
        { ...call.origin, idempotency: keyOf(call) },
      ),
    );
  }
}

/** A one-shot command makes a run under the same key, so the session's is kept apart from it. */
function keyOf({ origin: { idempotency } }: Context): Idempotency | undefined {
  return idempotency && { ...idempotency, key: `s${idempotency.key}` };
}
