import type { Caller } from '@runnel/access';
import {
  Hints,
  ModelOptions,
  ReasoningEffort,
  RunOptions,
  type InputMessage,
  type Tool,
} from '@runnel/contracts';
import type { Session } from '@runnel/sessions/domain';
import { Bridge } from '../bridge/bridge';
import { ignoredWarnings, type Translation } from '../bridge/start-run';
import { flatName, identitiesOf, toolOf, type ClientTool } from './client-tools';
import { targetOf } from './model-names';
import { ParameterError } from './openai-errors';
import { JsonSchemaFormat, SharedParameters } from './parameters';

const THINKING_TOKENS: Partial<Record<ReasoningEffort, number>> = {
  none: 0,
  minimal: 1024,
  low: 2048,
  medium: 8192,
  high: 32_768,
};

/** The hints that cost nothing more, which are all that a user token may give. */
const USERS_HINTS = ['verbosity', 'reasoning_summary'];

/** What each of OpenAI's protocols words in its own way. */
export interface Asked
  extends SharedParameters, Pick<RunOptions, 'stop' | 'seed' | 'max_output_tokens'> {
  tools?: ClientTool[];
  webSearch?: Extract<Tool, { type: 'web_search' }>;
  /** `among` leaves only those tools. */
  choice?: { mode: 'auto' | 'none' | 'required'; name?: string; among?: string[] };
  format?: JsonSchemaFormat | 'json_object';
  effort?: { value: ReasoningEffort; parameter: string };
  hints?: Hints;
  /** The client is shown text as it comes, and cannot take that back. */
  isLive: boolean;
  ignored: string[];
}

/** A run's options and what goes with them, for a request in either protocol. */
export function translateOptions(
  bridge: Bridge,
  asked: Asked,
): Omit<Translation, 'input'> & { agentId?: string } {
  const { prompt_cache_key, max_output_tokens, metadata, effort, choice, webSearch } = asked;
  const { agentId, options: route, listed } = targetOf(bridge, asked.model);
  const own = asked.tools?.filter(({ name }) => choice?.among?.includes(name) ?? true);
  const tools =
    own || webSearch ? [...(own ?? []).map(toolOf), ...(webSearch ? [webSearch] : [])] : undefined;
  const { hints, refused } = hintsOf(asked, bridge.caller);
  return {
    agentId,
    options: {
      ...route,
      tools,
      ...formatOf(asked),
      prompt_cache_key,
      max_thinking_tokens: effort && THINKING_TOKENS[effort.value],
      max_output_tokens,
      ...modelOptionsOf(asked, own ?? [], bridge.caller),
      hints,
      metadata,
      end_on_tool_call: true,
      // An answer that is only read whole can still fail over.
      retry_after_text: !asked.isLive,
    },
    vouched: {
      options: listed,
      client: { tools: identitiesOf(own ?? []) },
      warnings: ignoredWarnings([...asked.ignored, ...refused]),
    },
  };
}

function hintsOf(
  asked: Asked,
  { userId }: Caller,
): { hints: Hints | undefined; refused: string[] } {
  const { service_tier, prompt_cache_retention, presence_penalty, frequency_penalty } = asked;
  // Clients often spell out a default, which asks for nothing.
  const given = Object.entries<unknown>({
    service_tier,
    prompt_cache_retention,
    presence_penalty,
    frequency_penalty,
    ...asked.hints,
  }).filter(
    ([name, value]) =>
      Boolean(value) &&
      !(name === 'service_tier' && (value === 'auto' || value === 'default')) &&
      !(name === 'verbosity' && value === 'medium'),
  );
  const { taken, refused = [] } = Object.groupBy(given, ([name]) =>
    userId === undefined || USERS_HINTS.includes(name) ? 'taken' : 'refused',
  );
  return { hints: taken && Object.fromEntries(taken), refused: refused.map(([name]) => name) };
}

/** The parameters that are run options of the same names, and that a user token may not set. */
function modelOptionsOf(asked: Asked, tools: ClientTool[], { userId }: Caller): ModelOptions {
  const {
    temperature,
    top_p,
    stop,
    seed,
    effort,
    parallel_tool_calls = true,
    choice: { mode = 'auto', name } = {},
  } = asked;
  const named = tools.find((tool) => tool.name === (name ?? tool.name));
  if (mode === 'required' && !named && (name !== undefined || !asked.webSearch))
    throw new ParameterError('tool_choice', 'tool_choice asks for a tool that is not in tools.');
  // No number of thinking tokens stands for the lowest and the highest efforts.
  // A user token has only that number, and the Agents SDK asks for the lowest effort by default.
  const isWorded =
    effort &&
    (userId === undefined
      ? !['low', 'medium', 'high'].includes(effort.value)
      : THINKING_TOKENS[effort.value] === undefined);
  const options: ModelOptions = {
    ...{ temperature, top_p, stop, seed },
    ...((tools.length > 0 || asked.webSearch) &&
      mode !== 'auto' && {
        tool_choice: name && named ? { type: 'function', name: flatName(named) } : mode,
      }),
    ...(tools.length > 0 && !parallel_tool_calls && { parallel_tool_calls }),
    ...(isWorded && { reasoning_effort: effort.value }),
  };
  const [given] = Object.entries<unknown>(options).find(([, value]) => value !== undefined) ?? [];
  const parameter = given === 'reasoning_effort' ? effort?.parameter : given;
  if (parameter && userId !== undefined)
    throw new ParameterError(parameter, `A user token cannot set this ${parameter}.`, 'forbidden');
  return options;
}

function formatOf({ format }: Asked): RunOptions {
  if (!format) return {};
  if (format === 'json_object') return { response_schema: { type: 'object' } };
  const { schema, name, description, strict } = format;
  return {
    response_schema: schema,
    response_format: { name, description: description ?? undefined, strict: strict ?? undefined },
  };
}

/** A session's user is who pays for it and whom it is erased with, and never changes. */
export function requireSameUser(
  { safety_identifier, user }: SharedParameters,
  { record }: Session,
): void {
  const named = safety_identifier ?? user;
  if (named === undefined || named === record?.user_id) return;
  const parameter = safety_identifier ? 'safety_identifier' : 'user';
  throw new ParameterError(
    parameter,
    `${parameter} cannot be honoured: it is not the user that this history began with. A chain gets its user from its first call, and a conversation from POST /v1/sessions with a user_id, or from a user token.`,
  );
}

export const GO_ON = '(Go on.)';

/** OpenAI answers a history that ends with the assistant, or has only instructions. A run needs the user to have spoken last. */
export function endingWithUser(input: InputMessage[], hasMore: boolean): InputMessage[] {
  const last = input.at(-1);
  return last?.role === 'assistant' || (!last && hasMore)
    ? [...input, { role: 'user', content: GO_ON }]
    : input;
}
