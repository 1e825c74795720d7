import { Module } from '@nestjs/common';
import { SettlementModule } from '@runnel/billing';
import type { Service } from '@runnel/host';

@Module({ imports: [SettlementModule] })
class BillingServiceModule {}

export const service: Service = { name: 'billing', module: BillingServiceModule };
