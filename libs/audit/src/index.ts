export { AuditHandlers } from './audit-handlers';
export { AuditHandlersModule, SealingModule } from './audit.module';
export { AUDIT_SCHEMA } from './tables/schema';
