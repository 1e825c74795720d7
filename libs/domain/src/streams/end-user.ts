import type { RunOptions, SessionEvent, SessionSettings } from '@runnel/contracts';

/** An application's instructions to its model are not for the people who talk to it. */
function publicOptions({
  system: _system,
  provider_options: _options,
  prompt: _prompt,
  ...rest
}: RunOptions): RunOptions {
  return rest;
}

export function withoutInstructions<Settings extends Partial<SessionSettings>>(
  settings: Settings,
): Settings {
  const { system_prompt: _prompt, ...context } = settings.context ?? {};
  const { run_defaults } = settings;
  return {
    ...settings,
    ...(settings.context && { context }),
    ...(run_defaults && { run_defaults: publicOptions(run_defaults) }),
  };
}

/** An event as a user token or a stream token sees it. */
export function forEndUser(event: SessionEvent): SessionEvent {
  switch (event.type) {
    case 'session.created':
      return { ...event, data: withoutInstructions(event.data) };
    case 'session.updated':
      return { ...event, data: withoutInstructions(event.data) };
    case 'session.configured': {
      const { system: _system, provider_config: _config, ...changes } = event.data.changes;
      return { ...event, data: { changes } };
    }
    case 'run.requested': {
      const { prompt: _prompt, ...data } = event.data;
      return { ...event, data: { ...data, options: publicOptions(data.options) } };
    }
    default:
      return event;
  }
}
