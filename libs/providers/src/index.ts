export { Answer } from './answer';
export { callModel, checkAccess } from './call-model';
export { chooseProviders, splitModel } from './choose-providers';
export { issuerOf } from './history/issuer';
export { priceCall, priceOf } from './prices';
export { ProviderError } from './provider-error';
export { isOffline, optionsByType, PROVIDER_TYPES } from './provider-types';
export type { Ending, ModelRequest } from './provider';
