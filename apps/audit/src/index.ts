import { Module } from '@nestjs/common';
import { PROJECTIONS_PROVIDER, telemetryOf, type Service } from '@runnel/platform';
import { AuditProjection } from './audit-projection';
import { Sealer } from './sealer';

@Module({
  controllers: [AuditProjection],
  providers: [...telemetryOf('audit'), PROJECTIONS_PROVIDER, Sealer],
})
class AuditModule {}

export const service: Service = { name: 'audit', module: AuditModule };
