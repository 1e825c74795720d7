import { Module } from '@nestjs/common';
import { AccessModule, VaultModule } from '@runnel/access';
import { CreditModule } from '@runnel/billing';
import { SessionHandlersModule } from '@runnel/sessions';
import { ToolsModule } from '@runnel/tools';
import { AgentHandlers } from './agent-handlers';
import { OptionChecks } from './option-checks';
import { OptionRules } from './option-rules';
import { PromptHandlers } from './prompt-handlers';
import { Quotas } from './quotas';
import { RunRequests } from './run-requests';
import { RunStarter } from './run-starter';
import { ControlMethods } from './runtime/control-methods';
import { RuntimeHandlers } from './runtime/runtime-handlers';
import { Runtimes } from './runtime/runtimes';
import { SessionCreator } from './session-setup/session-creator';
import { SessionForks } from './session-setup/session-forks';
import { SetupHandlers } from './session-setup/setup-handlers';
import { StartHandlers } from './start-handlers';

/** Turns a request into a run. An executor needs this for the child run of an agent tool. */
@Module({
  imports: [ToolsModule],
  providers: [OptionRules, RunRequests],
  exports: [OptionRules, RunRequests],
})
export class RunRequestsModule {}

export const RUN_HANDLERS = [
  StartHandlers,
  SetupHandlers,
  SessionForks,
  RuntimeHandlers,
  AgentHandlers,
  PromptHandlers,
] as const;

@Module({
  imports: [
    AccessModule,
    CreditModule,
    RunRequestsModule,
    SessionHandlersModule,
    ToolsModule,
    VaultModule,
  ],
  providers: [
    ControlMethods,
    OptionChecks,
    Quotas,
    RunStarter,
    Runtimes,
    SessionCreator,
    ...RUN_HANDLERS,
  ],
  exports: [...RUN_HANDLERS],
})
export class RunHandlersModule {}
