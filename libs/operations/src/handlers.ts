import type { Provider } from '@nestjs/common';
import { AuditHandlers } from './audit/audit-handlers';
import { ErasureHandlers } from './erasure/erasure-handlers';
import { BillingHandlers } from './billing/billing-handlers';
import { ConsoleHandlers } from './console-handlers';
import { ConsumerHandlers } from './consumers/consumer-handlers';
import { MemoryHandlers } from './memories/memory-handlers';
import { RunCommands } from './runs/run-commands';
import { RunQueries } from './runs/run-queries';
import { ProviderHandlers } from './runtime/provider-handlers';
import { RuntimeHandlers } from './runtime/runtime-handlers';
import { StatusHandlers } from './runtime/status-handlers';
import { SessionForks } from './sessions/session-forks';
import { PromptHandlers } from './tenants/prompt-handlers';
import { SessionCommands } from './sessions/session-commands';
import { SessionQueries } from './sessions/session-queries';
import { AgentHandlers } from './tenants/agent-handlers';
import { KeyHandlers } from './tenants/key-handlers';
import { SettingsHandlers } from './tenants/settings-handlers';
import { HANDLERS, type Handlers } from './runner/call';
import { TokenHandlers } from './tenants/token-handlers';

/** A handler is a method that has its operation's name. */
export const HANDLER_CLASSES = [
  SessionCommands,
  SessionForks,
  SessionQueries,
  RunCommands,
  RunQueries,
  AgentHandlers,
  KeyHandlers,
  TokenHandlers,
  SettingsHandlers,
  ConsumerHandlers,
  PromptHandlers,
  RuntimeHandlers,
  ProviderHandlers,
  StatusHandlers,
  MemoryHandlers,
  BillingHandlers,
  AuditHandlers,
  ErasureHandlers,
  ConsoleHandlers,
] as const;

type Instance = InstanceType<(typeof HANDLER_CLASSES)[number]>;
type MethodsOf<Union> = (
  Union extends unknown ? (one: Pick<Union, keyof Union>) => void : never
) extends (all: infer All) => void
  ? All
  : never;

function methodsOf(instances: Instance[]): MethodsOf<Instance> {
  const methods = instances.flatMap((instance) =>
    Object.entries(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(instance)))
      .filter(([name]) => /^[A-Z]/.test(name))
      .map(([name, { value }]) => [name, (value as () => unknown).bind(instance)]),
  );
  return Object.fromEntries(methods) as MethodsOf<Instance>;
}

export const HANDLERS_PROVIDER: Provider = {
  provide: HANDLERS,
  inject: [...HANDLER_CLASSES],
  // This fails to compile when an operation has no handler.
  useFactory: (...instances: Instance[]): Handlers => methodsOf(instances),
};
