import type {
  Answerer,
  CancelReason,
  DataOf,
  Failure,
  JsonObject,
  Message,
  ModelHome,
  Money,
  Part,
  PassageRef,
  Payer,
  Piece,
  Price,
  Repair,
  RunOptions,
  RunRecord,
  ToolRunner,
  WorkspaceOptions,
} from '@runnel/contracts';
import type { Summary, Trim } from '../prompt/context';

/** The answer that an executor is writing now. */
export interface Draft {
  readonly messageId: string;
  /** The text that checkpoints have made durable. */
  readonly pieces: Piece[];
  /** Any text beyond the pieces was published after the event of this sequence. */
  since: number;
  /** What the run and the runtime asked for when the call began. */
  asked?: { model: string | undefined; intent: string; onOwnKey: boolean };
}

export interface WorkspaceProgress {
  readonly before: DataOf<'workspace.snapshotted'>;
  after?: DataOf<'workspace.snapshotted'>;
  diffed: boolean;
  restored: boolean;
}

/** A call by the model; or, with a violation's key for its id, a request to pass a limit. */
export interface ToolCall {
  readonly id: string;
  readonly name: string;
  /** Null when the call's arguments were cut off or are no JSON object. */
  readonly input: JsonObject | null;
  approval?: 'requested' | 'granted' | 'denied';
  deniedBecause?: string;
  /** `claim` is that of the executor that started it. */
  started?: {
    runner: ToolRunner;
    repeatable: boolean;
    claim: number | undefined;
    answeredBy?: Answerer;
  };
  /** Its endpoint has taken the call, and will post the result. */
  deferred?: boolean;
  /** The kind of wait that `wait_timeout_ms` has last been started for. */
  timed?: DataOf<'wait.started'>['kind'];
  child?: Run;
  result?: { output: unknown; images?: Part[] } | { error: Failure };
}

export interface Run {
  record: RunRecord;
  readonly options: RunOptions;
  /** The names of the options that its request set. */
  readonly own: readonly string[];
  readonly prompt: (DataOf<'run.requested'>['prompt'] & { announced?: boolean }) | undefined;
  /** A user token's instructions, which follow those of a key. */
  readonly userSystem: string | undefined;
  readonly traceparent: string | undefined;
  /** A user token asked for it. */
  readonly byUser: boolean;
  /** It only summarizes the conversation. */
  readonly compacts: boolean;
  /** With `compacts`: it writes the session's title, and no summary. */
  readonly titles: boolean;
  /** With `compacts`: it draws memories from its parent's turn. */
  readonly learns: boolean;
  /** The memories that it has stored, or found stored already. */
  readonly remembered: string[];
  /** It has made its side call for learning. */
  hasLearned?: boolean;
  /** The passages of other sessions that were recalled for it. */
  passages?: PassageRef[];
  /** It only adds its input to the history. */
  readonly records: boolean;
  /** What another client's protocol has kept with it. */
  readonly client: JsonObject | undefined;
  readonly parent: Run | undefined;
  /** The parent's tool call that it answers. */
  readonly callId: string | undefined;
  readonly children: Run[];
  readonly account: Pick<Payer, 'account_id' | 'user_id'>;

  /** The sequences of the run's first and terminal events. */
  readonly requestedAt: number;
  endedAt?: number;
  /** A later run has taken its place in the conversation. */
  replaced?: boolean;
  /** The run waits for `execute`, or for its `start_at`. */
  deferred: boolean;
  /** The run's place in the conversation, and the sequence at which it got that place. */
  turn?: { index: number; sequence: number };
  /** The sequence of the event whose delivery is responsible for it. */
  enabledBy?: number;
  /** `claim` is the sequence of its `run.started`, and fences every earlier executor. */
  leaseholder?: { claim: number; delivery: number; since: string };
  /** The run is paused for answers, and not by its caller. */
  waiting: boolean;
  pausedByKey?: boolean;
  cancelling?: CancelReason;
  failing?: Failure;
  /** An outside orchestrator has been asked for approval, so it is to be cancelled. */
  handedOff?: boolean;
  crashes: number;
  /** Time under earlier holders. */
  spentMs: number;

  readonly messages: Message[];
  /** Input that came during a step, and follows it. */
  inbox: Message[];
  /** How many of its last messages came too late for any model call. */
  lateInputs: number;
  draft?: Draft;
  /** The model has had the last word. */
  answered: boolean;
  /** A hosted tool has paused its answer, and the next call goes on with that. */
  answerPaused?: boolean;
  /** Finished model calls. */
  steps: number;
  /** This attempt's message id is used up, so the next call is a new attempt. */
  attemptSpent: boolean;
  /** The calls that have failed in this step. A `free` one uses up no attempt. */
  failed: { provider: string; code: string; free?: boolean }[];
  /** The repairs that are being tried in this step, and how many tries those have been. */
  trial?: Repair;
  repairs: number;
  /** The repairs that have worked for it. */
  repair: Repair;
  trim?: Trim;
  summary?: Summary;
  /** The summaries written in this step. */
  summaries: number;
  /** Why a summary failed. The run then tries no other. */
  summaryError?: Failure;
  /** The answers of this step that did not match the schema. */
  rejectedOutputs: Pick<DataOf<'output.rejected'>, 'text' | 'error'>[];
  /** What is wrong with its last answer, going by its schema. */
  invalidOutput?: Failure;
  /** It waits for a workspace, so its time does not run. */
  clockStopped?: boolean;
  price?: Price;
  /** The model that was named, while the provider uses its own. */
  inPlaceOf?: ModelHome;
  /** The cost of the run's calls that an account is to pay. */
  debited: Money;

  /** Every tool call, and every request to pass a limit. */
  readonly calls: Map<string, ToolCall>;
  /** The calls of the last answer, until all of them have results. */
  open: ToolCall[];
  readonly violations: Map<string, DataOf<'policy.violated'>>;
  workspace?: WorkspaceProgress;
  /** The ids of the memories that were recalled for it. */
  recall?: 'requested' | string[];
}

/** The fields that tie an event to a run and its attempt. */
export function about({ record }: Run): { run_id: string; attempt?: number } {
  return record.attempt > 0
    ? { run_id: record.id, attempt: record.attempt }
    : { run_id: record.id };
}

/** Whether it still waits for its `start_at`. */
export function isScheduled({ deferred, record, endedAt }: Run): boolean {
  return deferred && record.start_at !== undefined && endedAt === undefined;
}

/** Whether all that is left is to end it. */
export function isEnding(run: Run): boolean {
  return run.cancelling !== undefined || run.failing !== undefined || run.answered;
}

/** The run, then its parent, and so on up. */
export function lineOf(run: Run): Run[] {
  return run.parent ? [run, ...lineOf(run.parent)] : [run];
}

/** A run's own workspace, or else its nearest ancestor's. */
export function workspaceOf(run: Run): WorkspaceOptions | undefined {
  if (run.options.workspace === null) return undefined;

  return run.options.workspace ?? (run.parent && workspaceOf(run.parent));
}

/** The run and all below it, breadth first. */
export function treeOf(run: Run): Run[] {
  const tree = [run];
  for (const member of tree) for (const child of member.children) tree.push(child);
  return tree;
}
