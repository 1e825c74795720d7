import { grantOf, type Caller } from '@runnel/access';
import { JsonObject, RunOptions, type Answerer, type SessionEvent } from '@runnel/contracts';
import { validate } from '@runnel/host';
import {
  approversOf,
  hasEnded,
  isAtRest,
  mayAnswer,
  waitsOf,
  type Run,
  type ToolCall,
} from '@runnel/sessions/domain';

/** What a chat page can do about a run that waits. */
export class Page {
  constructor(
    readonly caller: Caller,
    private readonly hasApprovals = true,
  ) {}

  mayAnswer({ started }: ToolCall): boolean {
    return started?.runner === 'caller' && this.may(started.answeredBy);
  }

  mayDecide(run: Run, callId: string): boolean {
    return this.hasApprovals && approversOf(run, callId).every((approver) => this.may(approver));
  }

  /** Whether a run has ended, or will not move until this page acts. While it waits for others, its stream stays open. */
  hasTurn(run: Run): boolean {
    if (!isAtRest(run)) return false;
    if (hasEnded(run.record) || !run.waiting) return true;
    return (waitsOf(run) ?? []).some(({ kind, call_id }) => {
      const call = run.calls.get(call_id);
      return kind === 'approval' ? this.mayDecide(run, call_id) : call && this.mayAnswer(call);
    });
  }

  /** Whether the page has all that it will get for now. */
  isLevel(run: Run, events: readonly SessionEvent[], seen: number): boolean {
    return (
      this.hasTurn(run) &&
      seen >= (events.findLast(({ run_id }) => run_id === run.record.id)?.sequence ?? 0)
    );
  }

  /** With a key, a backend passes a page's requests on. What is marked as a key's is that backend's own. */
  private may(answerer: Answerer | undefined): boolean {
    const user = grantOf(this.caller);
    return user ? mayAnswer(user, answerer) : answerer !== 'key';
  }
}

/** A page may set run options beside its messages. Its other fields are the application's own. */
export function runOptionsIn(fields: JsonObject): RunOptions {
  return validate(
    RunOptions,
    Object.fromEntries(
      Object.entries(fields).filter(([name]) => Object.hasOwn(RunOptions.shape, name)),
    ),
  );
}
