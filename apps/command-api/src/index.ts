import { Module } from '@nestjs/common';
import { telemetryOf, type Service } from '@runnel/platform';
import { ChosenIds } from './operations/chosen-ids';
import { ConsumerLogin } from './consumers/consumer-login';
import { DocumentsController } from './documents/documents.controller';
import { GrpcController } from './grpc/grpc.controller';
import { attachGrpc } from './grpc/grpc-server';
import { HttpController } from './http/http.controller';
import { HANDLER_CLASSES, HANDLERS_PROVIDER } from './operations/handlers';
import { OperationRunner } from './operations/operation-runner';
import { RunStarter } from './runs/run-starter';
import { ControlMethods } from './runtime/control-methods';
import { Runtimes } from './runtime/runtimes';
import { OptionChecks } from './sessions/check-options';
import { Quotas } from './sessions/quotas';
import { SessionAccess } from './sessions/session-access';
import { SessionCreator } from './sessions/session-creator';
import { Views } from './sessions/views';

@Module({
  controllers: [HttpController, GrpcController, DocumentsController],
  providers: [
    ...telemetryOf('command-api'),
    ...HANDLER_CLASSES,
    HANDLERS_PROVIDER,
    OperationRunner,
    ConsumerLogin,
    Quotas,
    OptionChecks,
    RunStarter,
    Runtimes,
    ControlMethods,
    SessionAccess,
    SessionCreator,
    Views,
    ChosenIds,
  ],
})
class CommandApiModule {}

export const service: Service = {
  name: 'command-api',
  module: CommandApiModule,
  attach: attachGrpc,
};
