export { Answer } from './answer';
export { callModel } from './call-model';
export { checkAccess } from './check-access';
export { issuerOf } from './history/issuer';
export type * from './provider';
export { ProviderError, type ProviderErrorCode } from './provider-error';
