export { BillingHandlers } from './billing-handlers';
export { BillingHandlersModule, CreditModule, SettlementModule } from './billing.module';
export { dearestCall, Funding } from './funding';
export { RunCredit, type PlannedCall } from './run-credit';
export { BILLING_SCHEMA } from './tables/schema';
