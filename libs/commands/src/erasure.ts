import { setTimeout as sleep } from 'node:timers/promises';
import { RunnelError, type Memory, type Ref } from '@runnel/contracts';
import {
  endSession,
  eraseSession,
  forgetMemory,
  type ForgetReason,
  type Session,
} from '@runnel/domain';
import { TRUSTED_MS } from '@runnel/event-log';
import type { Cancellation } from './cancellation';
import type { Commands } from './commands';
import type { Origin } from './decisions';

const MAX_ROUNDS = 3;

/** Appends tombstones. What stands before them is purged later, once billing and audit have it. */
export class Erasure {
  constructor(
    private readonly commands: Commands,
    private readonly cancellation: Cancellation,
  ) {}

  /** Its runs end first, so that each call is charged and each hold released. */
  async eraseSession(
    ref: Ref,
    origin: Origin,
    check: (session: Session) => void = () => undefined,
  ): Promise<void> {
    const { sessions } = this.commands;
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

  /** `stillSo` looks at the memory as it is now, since a projection chose it by how it was. */
  async forget(
    tenant: string,
    id: string,
    reason: ForgetReason,
    stillSo: (memory: Memory) => boolean,
    origin?: Origin,
  ): Promise<boolean> {
    const { appended } = await this.commands.memories.execute(
      { tenant, id },
      (state) => (state.memory && stillSo(state.memory) ? forgetMemory(state, reason) : []),
      origin,
    );
    return appended.length > 0;
  }
}
