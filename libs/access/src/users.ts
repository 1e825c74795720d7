import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { NewUserEvent, UserEvent } from '@runnel/contracts';
import { Aggregates, EventLog, Followers, type Kind } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { applyToRevocations, type Revocations } from './domain/revocations';

const USER_KIND: Kind<Revocations, UserEvent> = {
  name: 'user',
  initial: () => ({ count: 0, lastAt: -Infinity }),
  apply: applyToRevocations,
  startsOver: ['tokens.revoked'],
};

/** Each user's revocations of tokens. */
@Injectable()
export class Users
  extends Aggregates<Revocations, NewUserEvent, UserEvent>
  implements OnApplicationShutdown
{
  readonly followers = new Followers<Revocations, UserEvent>(this, () => false);

  constructor(log: EventLog, settings: Settings) {
    super(USER_KIND, log, { cacheBytes: Math.ceil(settings.get().log.cache_bytes / 4) });
  }

  onApplicationShutdown(): void {
    this.followers.close();
  }
}
