import type { Provider } from '@nestjs/common';
import { ACCESS_HANDLERS, type Call, type Reply } from '@runnel/access';
import { AuditHandlers } from '@runnel/audit';
import { BillingHandlers } from '@runnel/billing';
import type { OperationName } from '@runnel/contracts';
import { ErasureHandlers } from '@runnel/erasure';
import { FileHandlers } from '@runnel/files';
import { MemoryHandlers } from '@runnel/memory';
import { ROUTING_HANDLERS } from '@runnel/routing';
import { RUN_HANDLERS } from '@runnel/runs';
import { SESSION_HANDLERS } from '@runnel/sessions';
import { WebhookHandlers } from '@runnel/webhooks';
import { CallHandlers } from './call-handlers';
import { ConsoleHandlers } from './console-handlers';

/** A handler is a method that has its operation's name. */
const HANDLER_CLASSES = [
  ...ACCESS_HANDLERS,
  ...SESSION_HANDLERS,
  ...RUN_HANDLERS,
  ...ROUTING_HANDLERS,
  FileHandlers,
  MemoryHandlers,
  BillingHandlers,
  AuditHandlers,
  ErasureHandlers,
  WebhookHandlers,
  CallHandlers,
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

export type Handlers = { [Name in OperationName]: (call: Call<Name>) => Reply<Name> };

export const HANDLERS = Symbol('Handlers');

export const HANDLERS_PROVIDER: Provider = {
  provide: HANDLERS,
  inject: [...HANDLER_CLASSES],
  // This fails to compile when an operation has no handler.
  useFactory: (...instances: Instance[]): Handlers => methodsOf(instances),
};
