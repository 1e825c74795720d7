export { recordRecall } from './recall-deciders';
export { factsIn, LEARNING_INSTRUCTIONS, learningInput } from './learning';
export { withoutQuotations } from './quotations';
