import { Injectable } from '@nestjs/common';
import type { Tenant } from '@runnel/access/domain';
import type { Config, NewSessionEvent, Ref, SessionEvent } from '@runnel/contracts';
import type { Outcome } from '@runnel/event-log';
import type { Session } from './domain/sessions/session';

/** A run that has been decided on, and is about to be stored. */
export interface DecidedRun {
  ref: Ref;
  session: Session;
  events: NewSessionEvent[];
  tenant: Tenant;
  config: Config;
  actor: string | undefined;
  /** Whether `session` is known to be current, so that a provider may be sent its history. */
  isCurrent: boolean;
}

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
  offer: ((decided: DecidedRun) => Promise<Offer | undefined>) | undefined;
}
