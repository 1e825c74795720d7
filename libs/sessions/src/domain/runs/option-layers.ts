import { cutDown } from '@runnel/access/domain';
import type { Agent, Failure, PromptUse, RunOptions } from '@runnel/contracts';
import { requireRecord, type Session } from '../sessions/session';
import { mergeLayers } from './options';

export interface OptionLayer {
  options: RunOptions;
  byUser: boolean;
}

const RUN_LIMITS = ['max_output_tokens', 'max_thinking_tokens', 'max_steps', 'timeout_ms'] as const;
export type RunLimits = Pick<RunOptions, (typeof RUN_LIMITS)[number]>;

/** The agent's options, then the session's. A request's come after them. */
export function standingLayers(agent: Agent, session: Session): OptionLayer[] {
  const {
    context: { system_prompt: system },
    run_defaults,
  } = requireRecord(session);
  const { setByKey } = session.authorship;
  return [
    { options: agent.options, byUser: false },
    {
      options: typeof system === 'string' ? { system } : {},
      byUser: !setByKey.has('system_prompt'),
    },
    { options: run_defaults, byUser: !setByKey.has('run_defaults') },
  ];
}

/** What the layers come to without any user's. */
export function keyOptionsOf(layers: OptionLayer[]): RunOptions {
  return mergeLayers(...layers.filter(({ byUser }) => !byUser).map(({ options }) => options));
}

export interface LayeredOptions {
  options: RunOptions;
  /** These go after the key's `system` and `prompt`. */
  userSystem?: string;
  userPrompt?: PromptUse;
  warnings: Failure[];
}

/**
 * Later layers win, but a user's can only add to a key's instructions and lower its limits.
 * `ceilings` come before the layers' own limits, and `defaults` where no key has set one.
 */
export function resolveLayers(
  layers: OptionLayer[],
  bounds: { ceilings?: RunLimits; defaults?: RunLimits } = {},
): LayeredOptions {
  const merged = mergeLayers(...layers.map(({ options }) => options));
  const fromUser = (field: keyof RunOptions): boolean =>
    layers.findLast(({ options }) => options[field] !== undefined)?.byUser ?? false;
  if (!layers.some(({ byUser, options }) => byUser && Object.keys(options).length > 0))
    return { options: merged, warnings: [] };

  const keys = keyOptionsOf(layers);
  const ceilings = RUN_LIMITS.filter(fromUser).map((name) => [
    name,
    bounds.ceilings?.[name] ?? keys[name] ?? bounds.defaults?.[name],
  ]);
  const { values: options, warnings } = cutDown(merged, Object.fromEntries(ceilings) as RunLimits);
  const layered: LayeredOptions = { options, warnings };
  if (fromUser('system')) {
    layered.userSystem = merged.system;
    options.system = keys.system;
  }
  if (keys.prompt && merged.prompt && fromUser('prompt')) {
    const isSame = keys.prompt.id === merged.prompt.id;
    // A user may fill in the variables that the key's prompt leaves open.
    const variables = { ...(isSame && merged.prompt.variables), ...keys.prompt.variables };
    options.prompt = { ...keys.prompt, variables };
    if (!isSame) layered.userPrompt = merged.prompt;
  }
  return layered;
}
