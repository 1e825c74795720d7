export { runId, Story } from './story';
