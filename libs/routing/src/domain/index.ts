export { candidatesFor, checkCandidates } from './candidates';
export { routeInputs } from './routes';
