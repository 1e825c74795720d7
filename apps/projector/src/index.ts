import { Module } from '@nestjs/common';
import { telemetryOf, type Service } from '@runnel/platform';
import { HistoryProjection } from './history-projection';

@Module({ controllers: [HistoryProjection], providers: telemetryOf('projector') })
class ProjectorModule {}

export const service: Service = { name: 'projector', module: ProjectorModule };
