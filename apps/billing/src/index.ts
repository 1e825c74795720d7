import { Module } from '@nestjs/common';
import { PROJECTIONS_PROVIDER, telemetryOf, type Service } from '@runnel/platform';
import { BillingProjection } from './billing-projection';
import { Settler } from './settler';

@Module({
  controllers: [BillingProjection],
  providers: [...telemetryOf('billing'), PROJECTIONS_PROVIDER, Settler],
})
class BillingModule {}

export const service: Service = { name: 'billing', module: BillingModule };
