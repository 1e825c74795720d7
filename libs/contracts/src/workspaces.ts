import { z } from 'zod';
import { Count } from './primitives';

export const WorkspaceOptions = z
  .strictObject({
    path: z
      .string()
      .min(1)
      .max(4096)
      .describe("An absolute path under one of the operator's roots."),
    strategy: z.enum(['auto', 'git', 'hash']).optional(),
    capture_patch: z.boolean().optional().describe('True by default.'),
    max_patch_bytes: Count.max(16 * 1024 * 1024)
      .optional()
      .describe('1 MiB by default.'),
    rollback_on_failure: z.boolean().optional(),
  })
  .meta({ id: 'WorkspaceOptions' });
export type WorkspaceOptions = z.infer<typeof WorkspaceOptions>;

export const WorkspaceStrategy = z.enum(['git', 'hash']);
export type WorkspaceStrategy = z.infer<typeof WorkspaceStrategy>;

export const WorkspaceDiff = z
  .object({
    files_changed: Count,
    insertions: Count,
    deletions: Count,
    changed_paths: z.array(z.string()),
    has_patch: z.boolean(),
    patch: z.string().optional(),
    patch_ref: z.string().optional().describe('Read it at /v1/artifacts/{ref}.'),
  })
  .meta({ id: 'WorkspaceDiff' });
export type WorkspaceDiff = z.infer<typeof WorkspaceDiff>;

export const WorkspaceRecord = z
  .object({
    path: z.string(),
    strategy: WorkspaceStrategy.nullable(),
    diff: WorkspaceDiff.nullable(),
    rolled_back: z.boolean(),
    error: z.string().nullable().describe('Why the diff or the rollback could not be made.'),
  })
  .meta({ id: 'WorkspaceRecord' });
