export { ApiKey, Consumer, Scope } from './access';
export { AuditEntry, AuditFact } from './audit';
export { Account, Charge, LedgerEntry, Payer, Purpose, UsageRow } from './billing';
export {
  Config,
  limitPerUser,
  McpServerConfig,
  type ConfigInput,
  type ConfigPatch,
  type Feature,
  type IdentityProvider,
} from './config';
export { Place, Repair } from './conversation';
export { addCost, chargeFor, costOf, perSearch, perToken } from './cost';
export {
  isInstruction,
  publicFailure,
  REROUTE_VIEW,
  SETTINGS_VIEW,
  shown,
  viewOf,
  type View,
} from './end-user-view';
export {
  ERROR_STATUS,
  hasCode,
  messageOf,
  Problem,
  RunnelError,
  StartupError,
  type ErrorCode,
} from './errors';
export type { AuditEvent, NewAuditEvent } from './events/audit-events';
export type {
  AccountEvent,
  NewAccountEvent,
  NewUsageEvent,
  UsageEvent,
} from './events/billing-events';
export { EVENT_CATALOGUE, subjectsOfEvents } from './events/catalogue';
export { Envelope, EVENT_VERSION, Idempotency, type LogEvent, type Stamp } from './events/envelope';
export type { MemoryEvent, NewMemoryEvent } from './events/memory-events';
export { MessageDelta } from './events/run-events';
export {
  endsRun,
  type DataOf,
  type DeltaEvent,
  type EventOf,
  type NewRunEvent,
  type NewSessionEvent,
  type RunEvent,
  type SessionEvent,
  type StreamEvent,
} from './events/session-events';
export type { NewTenantEvent, TenantEvent } from './events/tenant-events';
export type { NewUserEvent, UserEvent } from './events/user-events';
export type {
  Authenticate,
  CodeTool,
  Extensions,
  LanguageModel,
  SignedInUser,
  SignInRequest,
  StandardSchema,
  StoreAdapter,
  StoreBackend,
  ToolCallContext,
} from './extensions';
export { ownedId, ownerOf, shortHash, UNIQUE_LENGTH } from './ids';
export {
  DEFAULT_RECALL,
  Memory,
  MemoryFilter,
  MemoryScope,
  recalls,
  type PassageRef,
} from './memories';
export {
  Citation,
  DeltaKind,
  FILE_DATA_URL,
  IMAGE_DATA_URL,
  IMAGE_TYPES,
  ImageDetail,
  Input,
  InputMessage,
  InputPart,
  isFileType,
  Message,
  Part,
  Piece,
  Utterance,
  type Attachment,
  type PartOf,
  type SignedAnswer,
} from './messages';
export { Hints, ModelOptions, ReasoningEffort } from './model-options';
export { Price } from './money';
export { MeasurePoint } from './operations/console-operations';
export { FileView } from './operations/file-operations';
export { placeOf, type Operation } from './operations/operation';
export {
  OPERATION_LIST,
  OPERATIONS,
  type InputOf,
  type OperationName,
  type OutputOf,
} from './operations/operations';
export { ModelCall, RunView, type NewRun, type RebuiltPrompt } from './operations/run-operations';
export { ProviderView } from './operations/runtime-operations';
export { StreamFrame, StreamRequest } from './operations/streams';
export {
  citationsOf,
  contentOf,
  deltaKindOf,
  isAttachment,
  outputOf,
  piecesOf,
  textOf,
  urlOf,
} from './parts';
export { Policy, PolicyAction, type LimitKind } from './policies';
export {
  Answerer,
  DurationMs,
  Failure,
  JsonObject,
  Name,
  Slug,
  Time,
  type Page,
} from './primitives';
export { Prompt, PromptUse } from './prompts';
export {
  BUILT_IN_PROVIDERS,
  Headers,
  HeaderValue,
  HttpUrl,
  ProviderConfig,
  ProviderType,
} from './provider-config';
export { Capability, ModelHome, ProviderHealth, RoutingSettings, type Routing } from './routing';
export {
  Agent,
  ContinuationWindow,
  DEFAULT_MAX_OUTPUT_TOKENS,
  DEFAULT_MAX_STEPS,
  ResponseFormat,
  RunOptions,
} from './run-options';
export { CancelReason, Output, RunRecord, RunStatus, StopReason, Usage } from './runs';
export { Runtime, RuntimePatch, RuntimeView, SealedFields } from './runtime';
export {
  NewSession,
  SessionRecord,
  SessionSettings,
  SessionStatus,
  SessionView,
  type Titled,
} from './sessions';
export { Setting, SettingLayer, TenantSettings } from './settings';
export { stackPolicies } from './stack-policies';
export { STORE_OPTIONS, StoreSetting } from './stores';
export {
  CONSUMER_ACCOUNT,
  CONSUMER_API_PREFIX,
  feedSubject,
  LIVE_STREAM,
  liveSubject,
  LOG_STREAM,
  logSubject,
  parseSubject,
  queueStream,
  subjectMatcher,
  subjectToken,
  type Ref,
} from './subjects';
export {
  DEFAULT_MAX_SEARCHES,
  isCallersTool,
  PermissionMode,
  Tool,
  ToolName,
  ToolRunner,
  Wait,
} from './tools';
export {
  addUsage,
  BYTES_PER_TOKEN,
  estimateUsage,
  NO_USAGE,
  tokensIn,
  tokensInPart,
  tokensInPrompt,
  tokensInText,
} from './usage';
export { formatUsd, parseUsd, type Money } from './usd';
export { USER_ACCESS, type FieldRule, type UserTokens } from './user-access';
export { VERSION } from './version';
export { WorkspaceDiff, WorkspaceOptions, WorkspaceStrategy } from './workspaces';
export { isUnder } from './urls';
export { Webhook, WebhookDelivery, type DeliveryOutcome } from './webhooks';
export type { WebhookEvent } from './events/webhook-events';
export { STARTS_STREAM } from './operations/operations';
