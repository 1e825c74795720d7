import {
  Config,
  DEFAULT_MAX_OUTPUT_TOKENS,
  DEFAULT_MAX_STEPS,
  RunOptions,
  type Agent,
  type Tool,
} from '@runnel/contracts';
import {
  mergeLayers,
  resolveLayers,
  standingLayers,
  type LayeredOptions,
  type OptionLayer,
  type Run,
  type Session,
} from '@runnel/sessions/domain';
import type { RunRequest } from './run-request';

const DEFAULT_RUN_MS = Config.parse({}).timeouts.run_ms;

export function layeredOptions(
  { timeouts: { run_ms } }: Config,
  agent: Agent,
  session: Session,
  { options, user, vouched = {}, agentId }: RunRequest,
): LayeredOptions {
  // An agent that a child run names has its own instructions and tools, whatever the session's are.
  const [agents, ...sessions] = standingLayers(agent, session) as [OptionLayer, ...OptionLayer[]];
  const standing = [
    ...(agentId === undefined ? [agents, ...sessions] : [...sessions, agents]),
    { options: vouched.options ?? {}, byUser: false },
  ];
  const { system, tools, ...others } = options;
  const layers = [
    ...standing,
    { options: vouched.addsToAgent ? others : options, byUser: user !== undefined },
  ];
  const usual = { max_output_tokens: DEFAULT_MAX_OUTPUT_TOKENS, max_steps: DEFAULT_MAX_STEPS };
  const layered = resolveLayers(layers, {
    ceilings: { max_thinking_tokens: session.runtime.keyValues.max_thinking_tokens ?? undefined },
    // An ordinary token may pass a default that nobody has chosen.
    defaults: {
      ...(user?.strict && usual),
      ...((user?.strict ?? run_ms !== DEFAULT_RUN_MS) && { timeout_ms: run_ms }),
    },
  });
  const merged = layered.options;
  if (vouched.addsToAgent && system)
    layered.userSystem = [layered.userSystem, system].filter(Boolean).join('\n\n');
  if (vouched.addsToAgent && tools)
    merged.tools = withTools(session.runtime.values.tools ?? merged.tools ?? [], tools);
  if (vouched.failsOnOverflow && merged.continuation !== false)
    merged.continuation = {
      ...(typeof merged.continuation === 'object' && merged.continuation),
      overflow: 'fail',
    };
  return layered;
}

/** Where two tools have one name, the standing one stays. */
function withTools(standing: Tool[], added: Tool[]): Tool[] {
  const nameOf = (tool: Tool): string | undefined => ('name' in tool ? tool.name : tool.type);
  const taken = new Set(standing.map(nameOf));
  return [...standing, ...added.filter((tool) => !taken.has(nameOf(tool)))];
}

/** The options that the request itself set, which win over an earlier runtime. A user's `system` has its own name. */
export function ownOptionNames(
  { options, user, vouched = {}, called, agentId }: RunRequest,
  agent: Agent,
): string[] {
  if (called) return Object.keys(agent.options);
  return [
    ...(agentId === undefined ? [] : Object.keys(agent.options)),
    ...Object.keys(vouched.options ?? {}),
    ...Object.keys(options).map((name) =>
      (user ?? vouched.addsToAgent) && name === 'system' ? 'user_system' : name,
    ),
  ];
}

/** An agent that is called as a tool has its own options, and its parent's route unless it has one. */
export function calledOptions(agent: Agent, { options }: Run): RunOptions {
  const route = ['provider', 'model', 'model_policy', 'routing'];
  const inherited = route.some((key) => key in agent.options)
    ? []
    : Object.entries(options).filter(([key]) => route.includes(key));
  return mergeLayers(Object.fromEntries(inherited), agent.options);
}
