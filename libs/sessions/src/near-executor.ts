import { Injectable } from '@nestjs/common';
import type { Config, NewSessionEvent, Ref, SessionEvent } from '@runnel/contracts';
import type { Outcome } from '@runnel/event-log';
import type { Session } from './domain/sessions/session';

/** An executor's claim on a run that is about to be accepted. */
export interface Offer {
  /** These follow the command's own. */
  events: NewSessionEvent[];
  /** Must be called, with nothing if the command failed or was decided anew. */
  settle(outcome?: Outcome<Session, SessionEvent>): void;
}

/** Where a command finds the executor of its own process, if there is one. */
@Injectable()
export class NearExecutor {
  offer:
    | ((
        ref: Ref,
        session: Session,
        events: NewSessionEvent[],
        config: Config,
      ) => Promise<Offer | undefined>)
    | undefined;
}
