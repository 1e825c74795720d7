export {
  ACCESS_HANDLERS,
  AccessModule,
  KeyringModule,
  TenantsModule,
  VaultModule,
} from './access.module';
export {
  DEFAULT_TENANT,
  digestOf,
  newApiKey,
  OPERATOR_GRANT,
  randomUnique,
  registerKey,
  tenantOfKey,
} from './callers/api-keys';
export {
  Authenticator,
  bearerOf,
  isStillValid,
  tokenRevoked,
  type HeaderReader,
} from './callers/authenticator';
export type { Call, Context, Reply, Vouched } from './callers/call';
export {
  AccessDenied,
  actorOf,
  asAccessDenied,
  grantOf,
  hasScope,
  isEndUser,
  refuseStreamToken,
  requireScope,
  type Caller,
} from './callers/caller';
export { withOwnUser } from './callers/own-user';
export { RateLimit } from './callers/rate-limit';
export { Refusals } from './callers/refusals';
export { issueTicket, redeemTicket } from './callers/sign-in';
export { Tokens } from './callers/tokens';
export { ChosenIds } from './handlers/chosen-ids';
export { permissionsOf } from './handlers/consumer-permissions';
export { TokenHandlers } from './handlers/token-handlers';
export { NewUsers } from './new-users';
export { ClientState } from './secrets/client-state';
export { consumerIssuer } from './secrets/consumer-issuer';
export { Keyring, newSecret } from './secrets/keyring';
export { Vault } from './secrets/vault';
export { Tenants, type TenantJournal } from './tenants';
export { Users } from './users';
