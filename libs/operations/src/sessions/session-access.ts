import { Injectable } from '@nestjs/common';
import { Cancellation, Commands, type Decider, type Outcome } from '@runnel/commands';
import { Name, type NewSessionEvent, type Ref, type SessionEvent } from '@runnel/contracts';
import { sessionNotFound, type Session } from '@runnel/domain';
import { EventLog, type SessionJournal } from '@runnel/event-log';
import { requireVisible, sessionOfRun } from '@runnel/platform';
import type { Context } from '../runner/call';
import { requireStorableEvents } from '../runner/stored-sizes';

export type Target = { session_id: string; run_id?: undefined } | { run_id: string };

/** Reads and changes the session that a request names, if its caller may see it. */
@Injectable()
export class SessionAccess {
  constructor(
    private readonly log: EventLog,
    private readonly commands: Commands,
    private readonly cancellation: Cancellation,
  ) {}

  async read(call: Context, target: Target): Promise<SessionJournal> {
    const journal = await this.log.sessions.read(refOf(call, target));
    requireVisible(call.caller, journal.state, target.run_id);
    // So that a caller who saw a one-shot run end also finds its session ended.
    return this.cancellation.followUp(journal, call.origin).catch(() => journal);
  }

  change(
    call: Context,
    target: Target,
    decide: Decider<Session, NewSessionEvent>,
  ): Promise<Outcome<Session, SessionEvent>> {
    const journal = this.log.sessions.hold(refOf(call, target));
    const checked = async (session: Session): Promise<NewSessionEvent[]> => {
      requireVisible(call.caller, session, target.run_id);
      const events = await decide(session);
      requireStorableEvents(events, journal.bytes, call.config.limits);
      return events;
    };
    return this.commands.sessions.execute(journal.ref, checked, call.origin).finally(() => {
      this.log.sessions.release(journal);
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
    const latest = await this.log.sessionFollowers.until(
      journal.ref,
      isOver,
      waitMs,
      call.signal(),
    );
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
