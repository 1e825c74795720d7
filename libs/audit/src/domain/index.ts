export { chained } from './chain';
