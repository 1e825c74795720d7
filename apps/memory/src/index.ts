import { Module } from '@nestjs/common';
import { PROJECTIONS_PROVIDER, telemetryOf, type Service } from '@runnel/platform';
import { MemoryProjection } from './memory-projection';
import { Recalls } from './recalls';

@Module({
  controllers: [MemoryProjection, Recalls],
  providers: [...telemetryOf('memory'), PROJECTIONS_PROVIDER],
})
class MemoryModule {}

export const service: Service = { name: 'memory', module: MemoryModule };
