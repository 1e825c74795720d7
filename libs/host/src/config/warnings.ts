import type { Config } from '@runnel/contracts';
import { unusableProxies } from '@runnel/outbound';
import { unusedStores } from '../stores/store-settings';

const MINUTE_MS = 60_000;

/** What is allowed, but likely not what the operator meant. */
export function settingWarnings(config: Config): string[] {
  const brief = (['retention_ms', 'retention_idle_ms'] as const)
    .filter((name) => (config[name] ?? Infinity) < MINUTE_MS)
    .map(
      (name) =>
        `${name} is ${config[name]} milliseconds, so sessions are erased almost at once. A day is 86400000.`,
    );
  return [...unusedStores(config.stores), ...unusableProxies(), ...brief];
}
