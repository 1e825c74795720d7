import type { ProviderConfig } from '@runnel/contracts';

/** The provider and model of one call. */
export interface Target {
  id: string;
  config: ProviderConfig;
  model: string;
  /** The credential is the session's own. */
  onOwnKey: boolean;
}
