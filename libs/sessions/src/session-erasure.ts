import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { RunnelError, type Ref } from '@runnel/contracts';
import type { Origin } from '@runnel/event-log';
import { Cancellation } from './cancellation';
import type { Session } from './domain/sessions/session';
import { endSession, eraseSession } from './domain/sessions/session-deciders';
import { Sessions, TRUSTED_MS } from './sessions';

const MAX_ROUNDS = 3;

/** Appends tombstones. What stands before them is purged later, once billing and audit have it. */
@Injectable()
export class SessionErasure {
  constructor(
    private readonly sessions: Sessions,
    private readonly cancellation: Cancellation,
  ) {}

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
