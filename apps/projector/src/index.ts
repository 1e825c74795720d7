import { Module } from '@nestjs/common';
import { PROJECTIONS_PROVIDER, telemetryOf, type Service } from '@runnel/platform';
import { HistoryProjection } from './history-projection';

@Module({
  controllers: [HistoryProjection],
  providers: [...telemetryOf('projector'), PROJECTIONS_PROVIDER],
})
class ProjectorModule {}

export const service: Service = { name: 'projector', module: ProjectorModule };
