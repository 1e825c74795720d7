import type { z } from 'zod';
import { AUDIT_OPERATIONS } from './audit-operations';
import { BILLING_OPERATIONS } from './billing-operations';
import { CONSOLE_OPERATIONS } from './console-operations';
import { ERASURE_OPERATIONS } from './erasure-operations';
import { FILE_OPERATIONS } from './file-operations';
import { MEMORY_OPERATIONS } from './memory-operations';
import type { Operation } from './operation';
import { PROMPT_OPERATIONS } from './prompt-operations';
import { RUN_OPERATIONS } from './run-operations';
import { RUNTIME_OPERATIONS } from './runtime-operations';
import { SESSION_OPERATIONS } from './session-operations';
import { TENANT_OPERATIONS } from './tenant-operations';
import { TOOL_OPERATIONS } from './tool-operations';
import { WEBHOOK_OPERATIONS } from './webhook-operations';

export const OPERATIONS = {
  ...SESSION_OPERATIONS,
  ...RUN_OPERATIONS,
  ...TOOL_OPERATIONS,
  ...FILE_OPERATIONS,
  ...PROMPT_OPERATIONS,
  ...RUNTIME_OPERATIONS,
  ...MEMORY_OPERATIONS,
  ...BILLING_OPERATIONS,
  ...AUDIT_OPERATIONS,
  ...ERASURE_OPERATIONS,
  ...CONSOLE_OPERATIONS,
  ...TENANT_OPERATIONS,
  ...WEBHOOK_OPERATIONS,
};

export type OperationName = keyof typeof OPERATIONS;
export type InputOf<Name extends OperationName> = z.infer<(typeof OPERATIONS)[Name]['input']>;
export type OutputOf<Name extends OperationName> = z.infer<(typeof OPERATIONS)[Name]['output']>;

export const OPERATION_LIST = Object.entries(OPERATIONS) as [OperationName, Operation][];

/** Over HTTP these can answer with the stream of the run that they start. */
export const STARTS_STREAM: readonly OperationName[] = ['StartRun', 'RunOnce'];
