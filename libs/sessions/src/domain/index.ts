export {
  budgetsOf,
  exceededLimits,
  hasCostLimit,
  isExceeded,
  outputRoom,
  type Budget,
  type Spending,
} from './policies/limits';
export { brokenToolRules, emptyPolicyWarnings, toolRulesOf } from './policies/tool-rules';
export { isBefore, modelKey, START, windowOf } from './prompt/context';
export { ownStartOf, recallIndexOf, type Entry } from './prompt/history';
export { estimatePrompt, promptFor, type ModelPrompt } from './prompt/prompt';
export { nextRepair } from './prompt/repairs';
export { isRefusal } from './prompt/replay';
export { noteFor } from './prompt/shorten';
export { nextSummary, SUMMARY_INSTRUCTIONS } from './prompt/summaries';
export { cancelRun, dueCancel, interruptSession, keepText } from './runs/cancel-deciders';
export { owesWorkspace } from './runs/ending';
export {
  checkpoint,
  claimAtOnce,
  claimRun,
  concludeCompaction,
  concludeRun,
  failRun,
  handOver,
  leasedRun,
  note,
  rejectAnswer,
  reroute,
  startsAtOnce,
  storeAnswer,
  storeLastAnswer,
  type ClaimRun,
  type Lease,
  type Route,
} from './runs/executor-deciders';
export { answerIn, modelCallsOf, recordKeyOf } from './runs/model-calls';
export {
  keyOptionsOf,
  resolveLayers,
  standingLayers,
  type LayeredOptions,
  type OptionLayer,
} from './runs/option-layers';
export { mergeLayers } from './runs/options';
export { accountIdOf, withPayer, type CallRecord } from './runs/payer';
export { isPlainStart } from './runs/plain-start';
export {
  about,
  isEnding,
  isScheduled,
  lineOf,
  workspaceOf,
  type Draft,
  type Run,
  type ToolCall,
  type WorkspaceProgress,
} from './runs/run';
export { recorded, requestRun, requireParent, startScheduled } from './runs/run-deciders';
export { evolveRunRecord } from './runs/run-record';
export { answerWarnings } from './runs/warnings';
export {
  agentIdOf,
  hasOwnKey,
  optionsNow,
  systemPromptOf,
  type Asked,
  type RuntimeState,
} from './runtime/runtime';
export { configureRuntime } from './runtime/runtime-deciders';
export { BOUND, intentOf, stickyUnder, type Sticky } from './runtime/sticky';
export { wantsRun, wantsType, type EventFilter } from './sessions/event-filter';
export { followUp } from './sessions/follow-up';
export { previewRun, previewSession } from './sessions/preview';
export { enabledBy } from './sessions/schedule';
export {
  requireRecord,
  requireRun,
  runNotFound,
  sessionNotFound,
  type Session,
} from './sessions/session';
export {
  createSession,
  SESSION_DEFAULTS,
  updateSession,
  type CreateSession,
} from './sessions/session-deciders';
export { hasEnded } from './sessions/session-record';
export { titleIn } from './sessions/titles';
export { titleSourcesOf } from './sessions/written-title';
export { stopCall } from './tools/answer-deciders';
export { isOffered, type ToolFacts } from './tools/permissions';
export { isInFlight, resultText } from './tools/tool-call';
export { finishCall, nextToolEvents, type ToolContext } from './tools/tool-deciders';
export { expireWait } from './tools/wait-timeouts';
export { isAtRest, pendingLimit, waitsOf } from './tools/waits';
export { LiveText } from './transcript/live-text';
export { signedAnswerOf, withSigned } from './transcript/signed-answers';
export { findMessage, historyUpTo, transcriptOf } from './transcript/transcript';
export { ownedSettingsIn, type Authorship } from './users/authorship';
export { forEndUser } from './users/end-user-views';
export {
  approversOf,
  asUsersTools,
  mayAnswer,
  requireMayStop,
  requireOwnToolNames,
  requireUserInput,
} from './users/user-answers';
export {
  keyContextOf,
  requireMayReopen,
  requireUsableAgent,
  userSessionPatch,
  withinKeyLimits,
} from './users/user-sessions';
