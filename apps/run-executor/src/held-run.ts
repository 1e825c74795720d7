import { setTimeout as sleep } from 'node:timers/promises';
import type { Commands } from '@runnel/commands';
import { hasCode, type Config, type NewSessionEvent } from '@runnel/contracts';
import { heldRun, type Lease, type Run, type Session } from '@runnel/domain';
import type { SessionJournal } from '@runnel/event-log';
import type { Span } from '@runnel/platform';

/** A broker's restart or election should not cost an answer that has been paid for. */
const WRITE_PATIENCE_MS = 20_000;
const RETRY_MS = 200;

/** Why a model call was stopped by this executor and not by its provider. */
export class Interruption extends Error {}

/** A run under this executor's lease. */
export class HeldRun {
  /** The process is stopping and its time to finish is up. */
  handingOver = false;
  private controller = new AbortController();

  constructor(
    readonly journal: SessionJournal,
    readonly run: Run,
    readonly lease: Lease,
    readonly config: Config,
    readonly span: Span,
    private readonly commands: Commands,
  ) {}

  get session(): Session {
    return this.journal.state;
  }

  get isHeld(): boolean {
    return heldRun(this.session, this.lease) !== undefined;
  }

  /** Fires when the work in hand must stop: on a cancel, a takeover or a shutdown. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Called after each event of the session. */
  review(): void {
    if (!this.isHeld || this.run.cancelling || this.handingOver)
      this.controller.abort(new Interruption());
  }

  async write(decide: (session: Session) => NewSessionEvent[]): Promise<void> {
    const deadline = performance.now() + WRITE_PATIENCE_MS;
    for (;;) {
      try {
        await this.commands.sessions.execute(this.journal.ref, decide, {
          traceparent: this.span.traceparent,
        });
        return;
      } catch (error) {
        const passing = hasCode(error, 'unavailable') || hasCode(error, 'storage_full');
        if (!passing || this.handingOver || performance.now() > deadline) throw error;
        await sleep(RETRY_MS);
      }
    }
  }
}
