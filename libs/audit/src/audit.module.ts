import { Module } from '@nestjs/common';
import { KeyringModule, TenantsModule } from '@runnel/access';
import { DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { AuditChains } from './audit-chains';
import { AuditHandlers } from './audit-handlers';
import { AuditProjection } from './audit-projection';
import { Sealer } from './sealer';
import { AuditQueries } from './tables/audit-queries';

@Module({
  imports: [DatabaseModule],
  providers: [AuditHandlers, AuditQueries],
  exports: [AuditHandlers],
})
export class AuditHandlersModule {}

/** Seals every event into its tenant's chain, and writes the entries. */
@Module({
  imports: [ProjectionsModule.of('audit'), KeyringModule, TenantsModule],
  controllers: [AuditProjection],
  providers: [AuditChains, Sealer],
})
export class SealingModule {}
