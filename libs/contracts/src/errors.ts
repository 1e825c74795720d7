import { z } from 'zod';

/** Every error code of the API, with its HTTP status. */
export const ERROR_STATUS = {
  invalid_request: 400,
  invalid_filter: 400,
  invalid_scope: 400,
  invalid_cursor: 400,
  invalid_adapter: 400,
  invalid_options: 400,
  not_supported: 400,
  unauthenticated: 401,
  insufficient_credits: 402,
  forbidden: 403,
  feature_disabled: 403,
  not_found: 404,
  session_not_found: 404,
  run_not_found: 404,
  agent_not_found: 404,
  key_not_found: 404,
  consumer_not_found: 404,
  artifact_not_found: 404,
  file_not_found: 404,
  provider_not_found: 404,
  prompt_not_found: 404,
  memory_not_found: 404,
  account_not_found: 404,
  webhook_not_found: 404,
  delivery_not_found: 404,
  model_call_not_found: 404,
  memory_exists: 409,
  answer_conflict: 409,
  session_exists: 409,
  session_ended: 409,
  session_busy: 409,
  invalid_transition: 409,
  idempotency_conflict: 409,
  payload_too_large: 413,
  unsupported_media_type: 415,
  missing_required_capability: 422,
  invalid_api_key: 422,
  invalid_provider_config: 422,
  invalid_workspace: 422,
  missing_variable: 422,
  immutable_field: 422,
  unknown_price: 422,
  run_session_mismatch: 422,
  max_depth_exceeded: 422,
  max_runs_exceeded: 429,
  max_sessions_exceeded: 429,
  max_streams_exceeded: 429,
  limit_exceeded: 429,
  rate_limited: 429,
  internal: 500,
  unsealable: 500,
  upstream_failed: 502,
  unavailable: 503,
  storage_full: 507,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

/** A refusal that a caller may see. Its message names the cause and the cure. */
export class RunnelError extends Error {
  override readonly name = 'RunnelError';

  constructor(
    readonly code: ErrorCode,
    detail: string,
    options?: ErrorOptions,
  ) {
    super(detail, options);
  }
}

export function hasCode(error: unknown, code: ErrorCode): error is RunnelError {
  return error instanceof RunnelError && error.code === code;
}

/** A fault in how Runnel was started. It is shown as one line, without a stack. */
export class StartupError extends Error {
  override readonly name = 'StartupError';
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export const Problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string(),
    detail: z.string(),
  })
  .meta({ id: 'Problem' });
export type Problem = z.infer<typeof Problem>;
