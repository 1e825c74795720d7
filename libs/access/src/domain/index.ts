export { isByUser, userOfActor } from './actors';
export { isRevoked, type Revocations } from './revocations';
export {
  createWebhook,
  deleteWebhook,
  enablePrepaid,
  saveAgent,
  savePrompt,
} from './tenant-deciders';
export {
  requireAgent,
  requirePrompt,
  requireWebhook,
  type SealedWebhook,
  type Tenant,
} from './tenant';
export {
  requireListedAgent,
  requireListedModels,
  requireUserFields,
  requireUserOperation,
  userRefusal,
  type UserGrant,
} from './user-fields';
export { cutDown } from './user-limits';
