import type { Subscription } from '@nats-io/transport-node';
import {
  feedSubject,
  liveSubject,
  type DeltaEvent,
  type Ref,
  type SessionEvent,
  type StreamEvent,
} from '@runnel/contracts';
import type { Broker, Followers, Following } from '@runnel/event-log';
import { parseDelta, readDeltas, type SessionJournal } from '@runnel/sessions';
import { LiveText, type Draft, type Session } from '@runnel/sessions/domain';
import type { ViewSource } from './domain/viewer';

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
  /** The drafts whose text is that of a writer in this process, which misses nothing. */
  private readonly near = new Set<string>();
  private readonly following: Following<Session, SessionEvent>;
  private subscription: Subscription | undefined;
  private readonly stopWatchingBroker: () => void;
  private repairing: NodeJS.Timeout | undefined;
  private memo: { key?: unknown; json: string } = { json: '' };

  constructor(
    private readonly broker: Broker,
    followers: Followers<Session, SessionEvent>,
    readonly ref: Ref,
    private readonly writtenHere: (messageId: string) => LiveText | undefined,
  ) {
    this.following = followers.follow(ref, (event) => {
      if (event.type === 'message.checkpointed') {
        for (const piece of event.data.pieces) this.live.get(event.data.message_id)?.add(piece);
      }
      this.trackDrafts();
      this.notify();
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
      .filter(({ messageId }) => !this.near.has(messageId))
      .map((draft) => draft.since)
      .sort((a, b) => a - b);
    if (!since) return;
    // Without the live stream, the next checkpoint or the stored message brings the text.
    const deltas = await readDeltas(this.broker, this.journal, since).catch(() => []);
    for (const { data } of deltas) this.live.get(data.message_id)?.add(data);
    this.notify();
  }

  close(): void {
    clearTimeout(this.repairing);
    this.stopWatchingBroker();
    this.subscription?.unsubscribe();
    this.following.close();
  }

  /** Tells the viewers of a delta that is now in its message's text. */
  show(delta: DeltaEvent, json: string): void {
    this.liveTime = delta.time;
    this.liveBytes += delta.data.text.length;
    this.memo = { key: delta.id, json };
    this.notify();
  }

  /** Keeps live text for exactly the messages that the log says are being written. */
  trackDrafts(): void {
    const drafts = this.drafts();
    for (const id of this.live.keys()) {
      if (drafts.some((draft) => draft.messageId === id)) continue;
      this.live.delete(id);
      this.near.delete(id);
    }
    for (const draft of drafts) {
      const own = this.writtenHere(draft.messageId);
      if (own) this.near.add(draft.messageId);
      if (own ?? !this.live.has(draft.messageId))
        this.live.set(draft.messageId, own ?? this.textSoFar(draft));
    }
    this.listen(drafts);
  }

  private textSoFar({ messageId, pieces }: Draft): LiveText {
    const text = new LiveText();
    for (const piece of pieces) text.add(piece);
    for (const { data } of this.unannounced.get(messageId) ?? []) text.add(data);
    this.unannounced.delete(messageId);
    if (text.hasGap) this.repairSoon();
    return text;
  }

  /** The live stream has nothing to add while every draft is written in this process. */
  private listen(drafts: Draft[]): void {
    if (drafts.length > 0 && drafts.length === this.near.size) {
      this.subscription?.unsubscribe();
      this.subscription = undefined;
      return;
    }
    if (this.subscription) return;
    this.subscription = this.broker.nats.subscribe(feedSubject(liveSubject(this.ref)), {
      callback: (error, message) => {
        if (!error) this.receive(message.string());
      },
    });
    if (this.listeners.size > 0) void this.catchUp();
  }

  private receive(json: string): void {
    const delta = parseDelta(json);
    if (!delta || this.near.has(delta.data.message_id)) return;
    const text = this.live.get(delta.data.message_id);
    if (!text) {
      this.holdBack(delta);
      return;
    }
    text.add(delta.data);
    if (text.hasGap) this.repairSoon();
    this.show(delta, json);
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
