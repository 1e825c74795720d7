import { messageOf, type Config } from '@runnel/contracts';
import { z } from 'zod';
import { defineTool, type ToolDefinition } from '../tool';
import { Confinement } from './confine';
import { Files } from './files';
import { runShell } from './shell';

const path = z.string().describe('Relative to the workspace.');

const SYSTEM_ERRORS: Record<string, string> = {
  ENOENT: 'There is no such file or folder.',
  EISDIR: 'The path is a folder.',
  ENOTDIR: 'A step of the path is not a folder.',
  EEXIST: 'A step of the path is not a folder.',
  EACCES: 'Permission is denied.',
  ELOOP: 'The path is a loop of links.',
};

/** The tools of one run in one workspace. */
export function workspaceTools(folder: string, config: Config['workspaces']): ToolDefinition[] {
  const { ignore, shell } = config;
  const files = new Files(new Confinement(folder, ignore), ignore);
  let last: Promise<unknown> = Promise.resolve();
  // Two edits of one file, called in parallel, must not lose either.
  const inTurn = (work: () => Promise<string>): Promise<string> => {
    const result = last.then(work, work).catch((error: unknown) => {
      // The system's own message would show the model where the workspace is.
      const { code, syscall } = error as NodeJS.ErrnoException;
      throw new Error(
        syscall
          ? (SYSTEM_ERRORS[code ?? ''] ?? `The file system refused (${code}).`)
          : messageOf(error),
      );
    });
    last = result.catch(() => undefined);
    return result;
  };
  const reads = { runner: 'workspace', effect: 'read', repeatable: true } as const;
  const edits = { runner: 'workspace', effect: 'edit' } as const;

  const tools = [
    defineTool(
      { name: 'read_file', description: 'Read a text file.', ...reads },
      { path },
      (input) => inTurn(() => files.read(input.path)),
    ),
    defineTool(
      {
        name: 'write_file',
        description: 'Create or replace a text file, and any folders above it.',
        ...edits,
        repeatable: true,
      },
      { path, content: z.string() },
      (input) => inTurn(() => files.write(input.path, input.content)),
    ),
    defineTool(
      {
        name: 'edit_file',
        description: 'Replace an exact piece of text in a file.',
        ...edits,
        repeatable: false,
      },
      {
        path,
        old_text: z.string().min(1),
        new_text: z.string(),
        replace_all: z.boolean().optional(),
      },
      (input) =>
        inTurn(() =>
          files.edit(input.path, input.old_text, input.new_text, input.replace_all ?? false),
        ),
    ),
    defineTool(
      {
        name: 'list_files',
        description: 'List a folder, and all below it unless recursive is false.',
        ...reads,
      },
      { path: path.optional(), recursive: z.boolean().optional() },
      (input) => inTurn(() => files.list(input.path ?? '.', input.recursive ?? true)),
    ),
    defineTool(
      {
        name: 'search_files',
        description:
          'Find the lines that hold some text, whatever its case. It is not a regular expression.',
        ...reads,
      },
      { query: z.string().min(1), path: path.optional() },
      (input, signal) => inTurn(() => files.search(input.query, input.path ?? '.', signal)),
    ),
  ];
  if (!shell.enabled) return tools;
  const facts = {
    description: 'Run a command with /bin/sh in the workspace.',
    effect: 'other',
    repeatable: false,
  } as const;
  return [
    ...tools,
    defineTool(
      { name: 'shell', runner: 'workspace', ...facts },
      { command: z.string().min(1) },
      (input, signal) => runShell(input.command, folder, config, signal),
    ),
  ];
}
