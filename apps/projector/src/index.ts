import { Module } from '@nestjs/common';
import type { Service } from '@runnel/host';
import { chooseProviders } from '@runnel/providers';
import { HistoryProjectionModule } from '@runnel/sessions';

@Module({ imports: [HistoryProjectionModule] })
class ProjectorServiceModule {}

export const service: Service = {
  name: 'projector',
  module: ProjectorServiceModule,
  chooseProviders,
};
