import type { Ref, SessionEvent } from '@runnel/contracts';
import type { Session } from '@runnel/domain';
import type { Followers } from '../journals/followers';
import type { Journals } from '../journals/journals';
import { SessionFeed } from './session-feed';

export interface FeedHandle {
  readonly feed: SessionFeed;
  release(): void;
}

/** Gives all the viewers of a session in this process the same feed. */
export class SessionFeeds {
  private readonly open = new Map<string, { feed: SessionFeed; users: number }>();

  constructor(
    private readonly journals: Journals<Session, SessionEvent>,
    private readonly followers: Followers<Session, SessionEvent>,
  ) {}

  /** The feed holds every event that was acknowledged before the call. */
  async join(ref: Ref): Promise<FeedHandle> {
    const key = `${ref.tenant}/${ref.id}`;
    const shared = this.open.get(key) ?? {
      feed: new SessionFeed(this.journals.broker, this.followers, ref),
      users: 0,
    };
    const isFirst = shared.users++ === 0;
    this.open.set(key, shared);
    let released = false;
    const release = (): void => {
      if (released) return;
      released = true;
      if (--shared.users > 0) return;
      this.open.delete(key);
      shared.feed.close();
    };
    try {
      await this.journals.confirm(shared.feed.journal);
    } catch (error) {
      release();
      throw error;
    }
    if (isFirst) void shared.feed.catchUp();
    return { feed: shared.feed, release };
  }
}
