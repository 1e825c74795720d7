import { Injectable } from '@nestjs/common';
import type { Context } from '@runnel/access';
import { Name, type NewSessionEvent, type Ref, type SessionEvent } from '@runnel/contracts';
import type { Decider, Outcome } from '@runnel/event-log';
import { Cancellation } from '../cancellation';
import { sessionNotFound, type Session } from '../domain/sessions/session';
import { Sessions, type SessionJournal } from '../sessions';
import { requireStorableEvents } from './stored-sizes';
import { requireVisible, sessionOfRun } from './visibility';

export type Target = { session_id: string; run_id?: undefined } | { run_id: string };

/** Reads and changes the session that a request names, if its caller may see it. */
@Injectable()
export class SessionAccess {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
  ) {}

  async read(call: Context, target: Target): Promise<SessionJournal> {
    const journal = await this.sessions.read(refOf(call, target));
    requireVisible(call.caller, journal.state, target.run_id);
    // Following up lets a caller who saw a one-shot run end also find its session ended.
    return this.cancellation.followUp(journal, call.origin).catch(() => journal);
  }

  change(
    call: Context,
    target: Target,
    decide: Decider<Session, NewSessionEvent>,
  ): Promise<Outcome<Session, SessionEvent>> {
    const journal = this.sessions.pin(refOf(call, target));
    const checked = async (session: Session): Promise<NewSessionEvent[]> => {
      requireVisible(call.caller, session, target.run_id);
      const events = await decide(session);
      for (const event of events)
        if ('run_id' in event) call.linkTo(session.runs.get(event.run_id ?? '')?.traceparent);
      requireStorableEvents(events, journal.bytes, call.config.limits);
      return events;
    };
    return this.sessions.execute(journal.ref, checked, call.origin).finally(() => {
      this.sessions.unpin(journal);
    });
  }

  /** The journal once a condition holds, or as it stands when the caller's time is up. */
  async wait(
    call: Context,
    journal: SessionJournal,
    waitMs: number | undefined,
    condition: (journal: SessionJournal) => boolean,
  ): Promise<SessionJournal> {
    if (!waitMs || condition(journal)) return journal;
    const isOver = (now: SessionJournal): boolean => now.state.erased || condition(now);
    const latest = await this.sessions.followers.until(journal.ref, isOver, waitMs, call.signal());
    requireVisible(call.caller, latest.state);
    return latest;
  }
}

export function refOf({ caller }: Context, target: Target): Ref {
  if (target.run_id !== undefined)
    return { tenant: caller.tenant.id, id: sessionOfRun(target.run_id) };
  if (!Name.safeParse(target.session_id).success)
    throw sessionNotFound(target.session_id.slice(0, 128));
  return { tenant: caller.tenant.id, id: target.session_id };
}
