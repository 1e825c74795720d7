export { agentFor, fetchOutside, unusableProxies, withoutProxyUrl } from './proxy';
