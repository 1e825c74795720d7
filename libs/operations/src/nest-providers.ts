import type { Provider } from '@nestjs/common';
import { HANDLER_CLASSES, HANDLERS_PROVIDER } from './handlers';
import { ChosenIds } from './runner/chosen-ids';
import { OperationRunner } from './runner/operation-runner';
import { StreamOpener } from './runner/stream-opener';
import { RunCredit } from './runs/run-credit';
import { RunStarter } from './runs/run-starter';
import { ControlMethods } from './runtime/control-methods';
import { Runtimes } from './runtime/runtimes';
import { OptionChecks } from './runs/option-checks';
import { Attachments } from './sessions/attachments';
import { Quotas } from './sessions/quotas';
import { SessionAccess } from './sessions/session-access';
import { SessionCreator } from './sessions/session-creator';
import { Views } from './runner/views';

/** All that a service's module needs for an `OperationRunner` and a `StreamOpener`. */
export const OPERATION_PROVIDERS: Provider[] = [
  ...HANDLER_CLASSES,
  HANDLERS_PROVIDER,
  OperationRunner,
  StreamOpener,
  Attachments,
  ChosenIds,
  ControlMethods,
  OptionChecks,
  Quotas,
  RunCredit,
  RunStarter,
  Runtimes,
  SessionAccess,
  SessionCreator,
  Views,
];
