import { Injectable } from '@nestjs/common';
import type { Ref } from '@runnel/contracts';
import { Sessions, TRUSTED_MS } from '@runnel/sessions';
import type { LiveText } from '@runnel/sessions/domain';
import { DeltaWriter } from './delta-writer';
import type { DeltaSource } from './domain/delta-event';
import { SessionFeed } from './session-feed';

export interface FeedHandle {
  readonly feed: SessionFeed;
  release(): void;
}

const keyOf = ({ tenant, id }: Ref): string => `${tenant}/${id}`;

/** Gives all the viewers of a session in this process the same feed. */
@Injectable()
export class SessionFeeds {
  private readonly open = new Map<string, { feed: SessionFeed; users: number }>();
  /** By session and message id, the text of the messages that this process is writing. */
  private readonly written = new Map<string, LiveText>();

  constructor(private readonly sessions: Sessions) {}

  /**
   * The feed holds every event that was acknowledged before the call. For a viewer who wants all of
   * one run, it may be `TRUSTED_MS` behind, as it catches up by itself.
   */
  async join(ref: Ref, wholeRunId?: string): Promise<FeedHandle> {
    const key = keyOf(ref);
    const shared = this.open.get(key) ?? {
      feed: new SessionFeed(this.sessions.broker, this.sessions.followers, ref, (messageId) =>
        this.written.get(`${key}/${messageId}`),
      ),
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
    const { journal } = shared.feed;
    const isRecent =
      journal.state.runs.has(wholeRunId ?? '') &&
      performance.now() - journal.confirmedAt < TRUSTED_MS;
    try {
      if (!isRecent) await this.sessions.confirm(journal);
    } catch (error) {
      release();
      throw error;
    }
    // A message may have begun before this feed listened, which only a current journal shows.
    const confirmed = isRecent ? this.sessions.followers.confirmSoon(journal) : Promise.resolve();
    if (isFirst) void confirmed.then(() => shared.feed.catchUp());
    return { feed: shared.feed, release };
  }

  /** The writer's deltas go to the live stream, and straight to the viewers in this process. */
  writer(source: DeltaSource, traceparent?: string): DeltaWriter {
    const key = keyOf({ tenant: source.tenant, id: source.session_id });
    const messageKey = `${key}/${source.message_id}`;
    const writer = new DeltaWriter(this.sessions.broker, source, traceparent, {
      hasViewer: () => this.open.has(key),
      onDelta: (delta, json) => this.open.get(key)?.feed.show(delta, json),
      onClose: () => this.written.delete(messageKey),
    });
    this.written.set(messageKey, writer.text);
    this.open.get(key)?.feed.trackDrafts();
    return writer;
  }
}
