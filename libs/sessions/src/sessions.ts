import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { NewSessionEvent, Ref, SessionEvent } from '@runnel/contracts';
import { Aggregates, EventLog, Followers, type Journal, type Kind } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { Database } from '@runnel/projections';
import { initialSession, type Session } from './domain/sessions/session';
import { applyToSession } from './domain/sessions/session-fold';
import { projectedEvents } from './history/projected-events';

/** How long a new viewer trusts this process's copy of a session. An erasure waits that out. */
export const TRUSTED_MS = 50;

export const SESSION_KIND: Kind<Session, SessionEvent> = {
  name: 'session',
  initial: initialSession,
  apply: applyToSession,
  startsOver: ['session.erased'],
  identify: ({ id }) => ({ session_id: id }),
};

export type SessionJournal = Journal<Session, SessionEvent>;

/** Each session's events, with those of its runs. */
@Injectable()
export class Sessions
  extends Aggregates<Session, NewSessionEvent, SessionEvent>
  implements OnApplicationShutdown
{
  readonly followers = new Followers<Session, SessionEvent>(
    this,
    (session) => session.live.size > 0,
  );

  constructor(log: EventLog, settings: Settings, database: Database) {
    super(SESSION_KIND, log, {
      cacheBytes: settings.get().log.cache_bytes,
      projected: projectedEvents(database),
    });
  }

  /** Call it after storing an artifact, since an erasure's purge may have passed while the store was slow. */
  async removeArtifactsIfErased(ref: Ref): Promise<void> {
    if ((await this.read(ref)).state.erased) await this.artifacts.removeAll(ref);
  }

  onApplicationShutdown(): void {
    this.followers.close();
  }
}
