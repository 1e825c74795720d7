import { Module } from '@nestjs/common';
import { telemetryOf, type Service } from '@runnel/platform';
import { Dispatcher } from './dispatcher';
import { ModelCalls } from './model/model-calls';
import { RunDriver } from './run-driver';

@Module({
  controllers: [Dispatcher],
  providers: [...telemetryOf('run-executor'), RunDriver, ModelCalls],
})
class RunExecutorModule {}

export const service: Service = { name: 'run-executor', module: RunExecutorModule };
