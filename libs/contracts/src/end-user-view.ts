import type { Failure, JsonObject } from './primitives';
import type { RunOptions } from './run-options';

/** How each field is shown to a user token or a stream token. One that is not named is hidden. */
export type View<Shape> = {
  [Field in keyof Shape]?: true | ((value: NonNullable<Shape[Field]>) => unknown);
};

export const shown = <const Field extends string>(...fields: Field[]): Record<Field, true> =>
  Object.fromEntries(fields.map((field) => [field, true])) as Record<Field, true>;

export function viewOf<Shape extends object>(view: View<Shape>, value: Shape): Shape {
  const seen: JsonObject = {};
  for (const [field, item] of Object.entries(value)) {
    const rule = (view as View<JsonObject>)[field];
    if (rule) seen[field] = rule === true || item == null ? item : rule(item as object);
  }
  return seen as Shape;
}

/** These failures quote a provider, a server or the operator's setup. */
const OPERATORS_CODES =
  /^(provider_|no_provider_available$|upstream_failed$|unsealable$|invalid_workspace$)/;

/** The code says what went wrong. A provider's own words may name the operator's account. */
export function publicFailure(failure: Failure): Failure {
  const { code } = failure;
  if (code === 'mcp_unavailable')
    return { code, message: 'Some tools could not be reached. An API key can read why.' };
  return OPERATORS_CODES.test(code)
    ? { code, message: `The run could not get an answer (${code}). An API key can read why.` }
    : failure;
}

/** An application's instructions to its model are not for the people who talk to it. */
export const OPTIONS_VIEW: View<RunOptions> = {
  ...shown(
    'provider',
    'model',
    'model_policy',
    'routing',
    'required_capabilities',
    'optional_capabilities',
  ),
  ...shown(
    'max_output_tokens',
    'max_thinking_tokens',
    'max_steps',
    'timeout_ms',
    'on_busy',
    'continuation',
    'wait_timeout_ms',
    'side_model',
  ),
  ...shown('response_schema', 'response_format', 'prompt_cache_key', 'retry_after_text', 'memory'),
  ...shown('tools', 'end_on_tool_call', 'permission_mode', 'policies', 'policy', 'workspace'),
};

export function isInstruction(item: unknown): boolean {
  const role = (item as { role?: unknown } | null | undefined)?.role;
  return role === 'system' || role === 'developer';
}

function publicContext({ system_prompt: _prompt, ...context }: JsonObject): JsonObject {
  const items = context.openai_items;
  return Array.isArray(items)
    ? { ...context, openai_items: items.filter((item) => !isInstruction(item)) }
    : context;
}

export const SETTINGS_VIEW = {
  ...shown('agent_id', 'metadata', 'tags', 'max_concurrent_runs', 'max_queued_runs'),
  ...shown('title', 'title_source'),
  context: publicContext,
  run_defaults: (options: RunOptions) => viewOf(OPTIONS_VIEW, options),
};

export const REROUTE_VIEW = { ...shown('from', 'to', 'reason'), error: publicFailure };
