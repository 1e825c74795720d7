import type { Client } from '@runnel/client';
import { BUILT_IN_PROVIDERS } from '@runnel/contracts';
import { isOffline, splitModel } from '@runnel/providers';
import { vendorOfModel } from '@runnel/routing/domain';
import { loadSettings } from '@runnel/server';
import { note } from '../output';

const isBuiltIn = (name: string | undefined): boolean =>
  BUILT_IN_PROVIDERS.some((one) => one === name);

/** A start takes only PROVIDER/MODEL. A model's own name goes to the file's providers, or else to its vendor. */
export function modelToStartWith(flags: {
  model?: string;
  config?: string;
  data: string;
}): string | undefined {
  const { model, config, data } = flags;
  if (model === undefined || isBuiltIn(splitModel(model).provider)) return model;
  const { providers } = loadSettings({ env: process.env, config, data, needsKeys: false }).get();
  if (Object.hasOwn(providers, splitModel(model).provider)) return model;
  if (!Object.values(providers).every(isOffline)) return undefined;
  const vendor = vendorOfModel(model);
  return isBuiltIn(vendor) ? `${vendor}/${model}` : model;
}

/** The flag names a provider, a provider and its model, or a model alone. */
export async function runOptionsFor(
  client: Client,
  flag: string | undefined,
): Promise<{ provider?: string; model?: string }> {
  if (flag === undefined) return {};
  const named = splitModel(flag);
  if (isBuiltIn(named.provider)) return named;
  const { data: providers } = await client.listProviders({ limit: 1000 });
  if (providers.some(({ id }) => id === named.provider)) return named;
  if (providers.every(({ type }) => type === 'echo'))
    note('This Runnel has only the offline echo provider. Start it with --model PROVIDER/MODEL.');
  return { model: flag.trim() };
}
