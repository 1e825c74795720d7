import type { Subscription } from '@nats-io/transport-node';
import { feedSubject, type Ref } from '@runnel/contracts';
import { idOf } from './event-codec';
import type { Journal, Stamped } from './journal';
import type { Journals } from './journals';

/** Republished messages can be lost without a trace, so a quiet journal is also polled. */
const BUSY_POLL_MS = 1000;
const IDLE_POLL_MS = 30_000;

export interface Following<State, Event extends Stamped> {
  readonly journal: Journal<State, Event>;
  close(): void;
}

interface Followed {
  subscription: Subscription;
  followers: number;
  heardAt: number;
}

/** Keeps journals current from the stream's republished copies, with no consumer on the server. */
export class Followers<State, Event extends Stamped> {
  private readonly followed = new Map<Journal<State, Event>, Followed>();
  private readonly poller: NodeJS.Timeout;

  constructor(
    private readonly journals: Journals<State, Event>,
    /** Whether an event is due, so that silence is suspect. */
    private readonly isBusy: (state: State) => boolean,
  ) {
    this.poller = setInterval(() => {
      this.poll();
    }, BUSY_POLL_MS / 2).unref();
    journals.broker.onReconnect(() => {
      for (const followed of this.followed.values()) followed.heardAt = -Infinity;
      this.poll();
    });
  }

  /** Calls back for each event that the journal takes from now on. It may be behind at first. */
  follow(ref: Ref, listener: (event: Event) => void): Following<State, Event> {
    const journal = this.journals.pin(ref);
    const followed = this.followed.get(journal) ?? this.subscribe(journal);
    followed.followers += 1;
    journal.listeners.add(listener);
    const close = (): void => {
      if (!journal.listeners.delete(listener)) return;
      if (--followed.followers === 0) {
        followed.subscription.unsubscribe();
        this.followed.delete(journal);
      }
      this.journals.unpin(journal);
    };
    return { journal, close };
  }

  /** Fetches what was stored before now, and never fails. What an earlier follower lacks is already on its way. */
  async confirmSoon(journal: Journal<State, Event>): Promise<void> {
    const followed = this.followed.get(journal);
    if (!followed || !this.isBusy(journal.state)) return;
    if (followed.followers > 1) await this.journals.broker.nats.flush().catch(() => undefined);
    else await this.confirm(journal, followed);
  }

  /** Resolves once the condition holds, the time is up or the signal fires: look again to know. */
  async until(
    ref: Ref,
    condition: (journal: Journal<State, Event>) => boolean,
    waitMs: number,
    signal?: AbortSignal,
  ): Promise<Journal<State, Event>> {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    // A journal that is still being read passes through states that are long over.
    let isCurrent = false;
    const following = this.follow(ref, () => {
      try {
        if (isCurrent && condition(following.journal)) resolve(undefined);
      } catch {
        // What the condition looks at has been erased. The caller looks again, and finds that out.
        resolve(undefined);
      }
    });
    const { journal } = following;
    const timer = setTimeout(resolve, waitMs);
    signal?.addEventListener('abort', resolve);
    try {
      await this.journals.confirm(journal);
      isCurrent = true;
      if (!condition(journal) && !signal?.aborted) await promise;
      return journal;
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', resolve);
      following.close();
    }
  }

  close(): void {
    clearInterval(this.poller);
  }

  private subscribe(journal: Journal<State, Event>): Followed {
    const subscription = this.journals.broker.nats.subscribe(feedSubject(journal.subject), {
      callback: (error, message) => {
        if (error) return;
        followed.heardAt = performance.now();
        const json = message.string();
        if (journal.sentIds.includes(idOf(json))) return;
        const position = Number(message.headers?.last('Nats-Sequence'));
        if (!(position > journal.position)) return;
        this.journals.broker.watch.noteStored(position);
        this.journals.reach(journal, { position, json }).catch(() => {
          followed.heardAt = -Infinity;
        });
      },
    });
    const followed = { subscription, followers: 0, heardAt: performance.now() };
    this.followed.set(journal, followed);
    return followed;
  }

  private poll(): void {
    const now = performance.now();
    for (const [journal, followed] of this.followed) {
      const quietMs = now - followed.heardAt;
      if (quietMs < (this.isBusy(journal.state) ? BUSY_POLL_MS : IDLE_POLL_MS)) continue;
      void this.confirm(journal, followed);
    }
  }

  private async confirm(journal: Journal<State, Event>, followed: Followed): Promise<void> {
    followed.heardAt = performance.now();
    await this.journals.confirm(journal).catch(() => {
      followed.heardAt = performance.now() - IDLE_POLL_MS;
    });
  }
}
