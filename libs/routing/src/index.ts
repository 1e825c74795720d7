export { HealthBook } from './health-book';
export { partyOf } from './health-keys';
export { ownerOfConfig, requireNoOtherProvider } from './key-owner';
export { nextCandidates, nextLayers, standingOptions } from './next-run';
export {
  bringsOwnAccess,
  parseOwnConfig,
  refuseLookalikes,
  requireProvider,
  unusedCredential,
  withOwnConfig,
} from './own-config';
export { Router, type Plan } from './router';
export { ROUTING_HANDLERS, RoutingHandlersModule, RoutingModule } from './routing.module';
