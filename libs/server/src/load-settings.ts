import {
  loadExtensions,
  needsOwnAdapter,
  Settings,
  type HostOptions,
  type SettingsSources,
} from '@runnel/host';
import { chooseProviders } from '@runnel/providers';

/** The settings as the services together see them. */
export function loadSettings(sources: Omit<SettingsSources, 'chooseProviders'>): Settings {
  return Settings.load({ ...sources, chooseProviders });
}

/** For a command that calls no model, and so needs no provider's key. */
export async function maintenanceOptions(
  sources: Pick<SettingsSources, 'env' | 'config' | 'data'>,
): Promise<HostOptions> {
  const settings = loadSettings({ ...sources, needsKeys: false });
  const config = settings.get();
  return {
    settings,
    env: sources.env,
    extensions: needsOwnAdapter(config.stores) ? await loadExtensions(config) : {},
  };
}
