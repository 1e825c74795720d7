export { candidatesFor, capabilityWarnings, checkCandidates } from './candidates';
export { routeInputs } from './routes';
export { vendorOfModel } from './vendors';
