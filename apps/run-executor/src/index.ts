import { Module } from '@nestjs/common';
import { TenantsModule } from '@runnel/access';
import { CreditModule } from '@runnel/billing';
import { TelemetryModule, type Service } from '@runnel/host';
import { RunMemoryModule } from '@runnel/memory';
import { chooseProviders } from '@runnel/providers';
import { RoutingModule } from '@runnel/routing';
import { RunRequestsModule } from '@runnel/runs';
import { CancellationModule } from '@runnel/sessions';
import { FeedsModule } from '@runnel/streaming';
import { ToolsModule } from '@runnel/tools';
import { Dispatcher } from './dispatcher';
import { AnswerStep } from './model/answer-step';
import { Failover } from './model/failover';
import { ModelCalls } from './model/model-calls';
import { EarlyCalls } from './model/early-calls';
import { ModelStep } from './model/model-step';
import { ProviderTurns } from './model/provider-turns';
import { RawRecords } from './model/raw-records';
import { OwnClaims } from './own-claims';
import { RunDriver } from './run-driver';
import { RunLoop } from './run-loop';
import { LearningStep } from './side-calls/learning-step';
import { SideCalls } from './side-calls/side-calls';
import { SummaryStep } from './side-calls/summary-step';
import { TitleStep } from './side-calls/title-step';
import { ToolStep } from './tools/tool-step';
import { Toolboxes } from './tools/toolbox';
import { WorkspaceSteps } from './workspaces/workspace-steps';
import { WorkspaceTurns } from './workspaces/workspace-turns';

@Module({
  imports: [
    TelemetryModule.of('run-executor'),
    CancellationModule,
    CreditModule,
    FeedsModule,
    RoutingModule,
    RunMemoryModule,
    RunRequestsModule,
    TenantsModule,
    ToolsModule,
  ],
  controllers: [Dispatcher],
  providers: [
    OwnClaims,
    EarlyCalls,
    RunDriver,
    RunLoop,

    ModelStep,
    ModelCalls,
    AnswerStep,
    Failover,
    ProviderTurns,
    RawRecords,
    SideCalls,
    SummaryStep,
    TitleStep,
    LearningStep,
    Toolboxes,

    ToolStep,
    WorkspaceSteps,
    WorkspaceTurns,
  ],
})
class RunExecutorModule {}

export const service: Service = {
  name: 'run-executor',
  module: RunExecutorModule,
  chooseProviders,
  callsModels: true,
  usesExtensions: true,
};
