export { Answer } from './answer';
export { callModel } from './call-model';
export { issuerOf } from './history/repair-history';
export type * from './provider';
export { ProviderError, type ProviderErrorCode } from './provider-error';
