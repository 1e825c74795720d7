import { Config, RunOptions } from '@runnel/contracts';
import type { Asked, RuntimeState } from '../runtime/runtime';
import { optionsNow } from '../runtime/runtime';
import { intentOf } from './sticky';

/** The configuration as a session routes by it, with the default model that it chose. */
export function configFor(
  config: Config,
  { values: { provider, provider_config } }: RuntimeState,
): Config {
  const [known, model] = [config.providers[provider ?? ''], provider_config?.model];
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
