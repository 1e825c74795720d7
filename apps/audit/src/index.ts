import { Module } from '@nestjs/common';
import { SealingModule } from '@runnel/audit';
import type { Service } from '@runnel/host';

@Module({ imports: [SealingModule] })
class AuditServiceModule {}

export const service: Service = { name: 'audit', module: AuditServiceModule };
