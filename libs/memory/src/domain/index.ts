export { recordRecall } from './recall-deciders';
