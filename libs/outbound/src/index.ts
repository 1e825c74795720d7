export { agentFor, fetchOutside } from './proxy';
