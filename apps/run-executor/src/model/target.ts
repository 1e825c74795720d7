import type { LanguageModel, ProviderConfig } from '@runnel/contracts';

/** The provider and model of one call. */
export interface Target {
  id: string;
  config: ProviderConfig;
  model: string;
  /** The credential is the session's own. */
  onOwnKey: boolean;
  /** The address is the session's own, so what it says of a price is not believed. */
  atOwnAddress?: boolean;
  languageModel?: LanguageModel;
}
