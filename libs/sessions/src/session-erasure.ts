import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { RunnelError, type Ref } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { Cancellation } from './cancellation';
import type { Session } from './domain/sessions/session';
import { endSession, eraseSession } from './domain/sessions/session-deciders';
import { Sessions, TRUSTED_MS } from './sessions';

const MAX_ROUNDS = 3;

class NotIdle extends Error {}

/** Appends tombstones. What stands before them is purged later, once billing and audit have it. */
@Injectable()
export class SessionErasure {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
  ) {}

  /** The log has the last word, since Postgres may not know of a message that has just come. */
  async eraseIfIdle(ref: Ref, since: Date): Promise<boolean> {
    const journal = this.sessions.pin(ref);
    try {
      await this.sessions.confirm(journal);
      const { sequence, state, events } = journal;
      if (state.erased || Date.parse(events.at(-1)?.time ?? '') >= since.getTime()) return false;
      await this.eraseSession(ref, {}, () => {
        if (journal.sequence !== sequence) throw new NotIdle();
      });
      return true;
    } catch (error) {
      if (error instanceof NotIdle) return false;
      throw error;
    } finally {
      this.sessions.unpin(journal);
    }
  }

  /** The session's runs end first, so that each call is charged and each hold released. */
  async eraseSession(
    ref: Ref,
    origin: Origin,
    check: (session: Session) => void = () => undefined,
  ): Promise<void> {
    const { sessions } = this;
    let { journal } = await sessions.execute(
      ref,
      (session) => {
        check(session);
        return session.erased ? [] : endSession(session, { status: 'cancelled' });
      },
      origin,
    );
    for (let round = 0; !journal.state.erased; round++) {
      if (round === MAX_ROUNDS)
        throw new RunnelError(
          'unavailable',
          'The session still has runs that have not ended. Retry.',
        );
      await this.cancellation.finish(await this.cancellation.followUp(journal, origin), origin);
      ({ journal } = await sessions.execute(ref, eraseSession, origin));
    }
    // After this, no replica opens a stream from an older copy.
    await sleep(TRUSTED_MS + 5);
  }
}
