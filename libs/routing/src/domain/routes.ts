import type { Config, RunOptions } from '@runnel/contracts';
import { intentOf, optionsNow, type Asked, type RuntimeState } from '@runnel/sessions/domain';

/** The configuration as a session routes by it, with the default model that it chose. */
export function configFor(
  config: Config,
  { values: { provider, provider_config } }: RuntimeState,
): Config {
  const known = config.providers[provider ?? ''];
  const model = provider_config?.model;
  if (!provider || !known || typeof model !== 'string') return config;
  return { ...config, providers: { ...config.providers, [provider]: { ...known, model } } };
}

/** What a run's next call is routed by, once its session's runtime has had its say. */
export function routeInputs(
  given: Config,
  runtime: RuntimeState,
  run: Asked,
): { config: Config; options: RunOptions; intent: string } {
  return {
    config: configFor(given, runtime),
    options: optionsNow(runtime, run, given.model_policies),
    intent: intentOf(runtime, run.options),
  };
}

/** A side call goes where `side_model` says, and else where the run's own calls go. */
export function sideOptions(config: Config, options: RunOptions): RunOptions {
  const { side_model: name = config.side_model, routing } = options;
  if (name === undefined) return options;
  return Object.hasOwn(config.providers, name)
    ? { provider: name, routing }
    : { model_policy: name, routing };
}
