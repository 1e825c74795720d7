import { Module } from '@nestjs/common';
import { telemetryOf, type Service } from '@runnel/platform';
import { Dispatcher } from './dispatcher';
import { MemoryTools } from './memory/memory-tools';
import { Recall } from './memory/recall';
import { ModelCalls } from './model/model-calls';
import { ModelStep } from './model/model-step';
import { Router } from './model/router';
import { RunDriver } from './run-driver';
import { RunLoop } from './run-loop';
import { Toolboxes } from './tools/toolbox';
import { ToolStep } from './tools/tool-step';
import { WorkspaceSteps } from './workspaces/workspace-steps';
import { WorkspaceTurns } from './workspaces/workspace-turns';

@Module({
  controllers: [Dispatcher],
  providers: [
    ...telemetryOf('run-executor'),
    RunDriver,
    RunLoop,
    Router,
    ModelStep,
    ModelCalls,
    Toolboxes,
    Recall,
    MemoryTools,
    ToolStep,
    WorkspaceSteps,
    WorkspaceTurns,
  ],
})
class RunExecutorModule {}

export const service: Service = { name: 'run-executor', module: RunExecutorModule };
