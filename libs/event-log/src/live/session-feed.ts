import type { Subscription } from '@nats-io/transport-node';
import { feedSubject, liveSubject } from '@runnel/contracts';
import type { DeltaEvent, Ref, SessionEvent, StreamEvent } from '@runnel/contracts';
import { LiveText, type Draft, type Session, type ViewSource } from '@runnel/domain';
import type { Broker } from '../broker/broker';
import type { Followers, Following } from '../journals/followers';
import type { SessionJournal } from '../journals/kinds';
import { parseDelta, readDeltas } from './read-deltas';

const REPAIR_PAUSE_MS = 250;
/** Messages whose deltas outran their `run.started`, or came from a fenced executor. */
const MAX_UNANNOUNCED = 8;
const MAX_UNANNOUNCED_DELTAS = 1024;

/** One session's log and live text, shared by all its viewers in this process. */
export class SessionFeed implements ViewSource {
  readonly live = new Map<string, LiveText>();
  /** Called whenever there may be more to send. */
  readonly listeners = new Set<() => void>();
  liveTime = new Date().toISOString();
  /** Grows with all that arrives, which tells how far a blocked viewer has fallen behind. */
  liveBytes = 0;
  private readonly unannounced = new Map<string, DeltaEvent[]>();
  private readonly following: Following<Session, SessionEvent>;
  private readonly subscription: Subscription;
  private readonly stopWatchingBroker: () => void;
  private repairing: NodeJS.Timeout | undefined;
  private memo: { key?: unknown; json: string } = { json: '' };

  constructor(
    private readonly broker: Broker,
    followers: Followers<Session, SessionEvent>,
    readonly ref: Ref,
  ) {
    this.following = followers.follow(ref, (event) => {
      if (event.type === 'message.checkpointed') {
        for (const piece of event.data.pieces) this.live.get(event.data.message_id)?.add(piece);
      }
      this.trackDrafts();
      this.notify();
    });
    this.subscription = broker.nats.subscribe(feedSubject(liveSubject(ref)), {
      callback: (error, message) => {
        if (!error) this.receive(message.string());
      },
    });
    this.stopWatchingBroker = broker.onReconnect(() => {
      this.repairSoon();
    });
    this.trackDrafts();
  }

  get journal(): SessionJournal {
    return this.following.journal;
  }

  get session(): Session {
    return this.journal.state;
  }

  get events(): readonly SessionEvent[] {
    return this.journal.events;
  }

  /** Viewers that are level get the same event in turn, so it is serialised once. */
  jsonOf(event: StreamEvent): string {
    // Each viewer makes its own delta, while a stored event can be shown in more than one way.
    const key = event.type === 'message.delta' ? event.id : event;
    if (this.memo.key !== key) this.memo = { key, json: JSON.stringify(event) };
    return this.memo.json;
  }

  /** Fetches the deltas that were published before this feed listened, or that it missed. */
  async catchUp(): Promise<void> {
    const [since] = this.drafts()
      .map((draft) => draft.since)
      .sort();
    if (!since) return;
    // Without the live stream, the next checkpoint or the stored message brings the text.
    const deltas = await readDeltas(this.broker, this.ref, since).catch(() => []);
    for (const { data } of deltas) this.live.get(data.message_id)?.add(data);
    this.notify();
  }

  close(): void {
    clearTimeout(this.repairing);
    this.stopWatchingBroker();
    this.subscription.unsubscribe();
    this.following.close();
  }

  private receive(json: string): void {
    const delta = parseDelta(json);
    if (!delta) return;
    const text = this.live.get(delta.data.message_id);
    if (!text) {
      this.holdBack(delta);
      return;
    }
    text.add(delta.data);
    if (text.hasGap) this.repairSoon();
    this.liveTime = delta.time;
    this.liveBytes += delta.data.text.length;
    this.memo = { key: delta.id, json };
    this.notify();
  }

  private holdBack(delta: DeltaEvent): void {
    const held = this.unannounced.get(delta.data.message_id) ?? [];
    if (held.length < MAX_UNANNOUNCED_DELTAS) held.push(delta);
    this.unannounced.set(delta.data.message_id, held);
    const [oldest = ''] = this.unannounced.keys();
    if (this.unannounced.size > MAX_UNANNOUNCED) this.unannounced.delete(oldest);
  }

  private drafts(): Draft[] {
    return [...this.session.active].flatMap((run) => run.draft ?? []);
  }

  /** Keeps live text for exactly the messages that the log says are being written. */
  private trackDrafts(): void {
    const drafts = this.drafts();
    for (const id of this.live.keys()) {
      if (!drafts.some((draft) => draft.messageId === id)) this.live.delete(id);
    }
    for (const { messageId, pieces } of drafts) {
      if (this.live.has(messageId)) continue;
      const text = new LiveText();
      for (const piece of pieces) text.add(piece);
      for (const { data } of this.unannounced.get(messageId) ?? []) text.add(data);
      this.unannounced.delete(messageId);
      this.live.set(messageId, text);
      if (text.hasGap) this.repairSoon();
    }
  }

  private repairSoon(): void {
    this.repairing ??= setTimeout(() => {
      void this.catchUp().finally(() => {
        this.repairing = undefined;
      });
    }, REPAIR_PAUSE_MS);
  }

  private notify(): void {
    for (const listener of this.listeners) listener();
  }
}
