import { messageOf, type Config } from '@runnel/contracts';
import { z } from 'zod';
import { defineTool } from '../code/define-tool';
import type { ToolDefinition } from '../tool';
import { Confinement } from './confine';
import { Files } from './files';
import { runShell } from './shell';

const path = z.string().describe('Relative to the workspace.');

const runner = 'workspace';

const INPUTS = {
  read: z.strictObject({ path }),
  write: z.strictObject({ path, content: z.string() }),
  edit: z.strictObject({
    path,
    old_text: z.string().min(1),
    new_text: z.string(),
    replace_all: z.boolean().optional(),
  }),
  list: z.strictObject({ path: path.optional(), recursive: z.boolean().optional() }),
  search: z.strictObject({ query: z.string().min(1), path: path.optional() }),
  shell: z.strictObject({ command: z.string().min(1) }),
};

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
  const tools = [
    defineTool(
      { name: 'read_file', runner },
      {
        description: 'Read a text file.',
        inputSchema: INPUTS.read,
        readOnly: true,
        run: (input) => inTurn(() => files.read(input.path)),
      },
    ),
    defineTool(
      { name: 'write_file', runner, effect: 'edit' },
      {
        description: 'Create or replace a text file, and any folders above it.',
        inputSchema: INPUTS.write,
        idempotent: true,
        run: (input) => inTurn(() => files.write(input.path, input.content)),
      },
    ),
    defineTool(
      { name: 'edit_file', runner, effect: 'edit' },
      {
        description: 'Replace an exact piece of text in a file.',
        inputSchema: INPUTS.edit,
        run: (input) =>
          inTurn(() =>
            files.edit(input.path, input.old_text, input.new_text, input.replace_all ?? false),
          ),
      },
    ),
    defineTool(
      { name: 'list_files', runner },
      {
        description: 'List a folder, and all below it unless recursive is false.',
        inputSchema: INPUTS.list,
        readOnly: true,
        run: (input) => inTurn(() => files.list(input.path ?? '.', input.recursive ?? true)),
      },
    ),
    defineTool(
      { name: 'search_files', runner },
      {
        description:
          'Find the lines that hold some text, whatever its case. It is not a regular expression.',
        inputSchema: INPUTS.search,
        readOnly: true,
        run: (input, { signal }) =>
          inTurn(() => files.search(input.query, input.path ?? '.', signal)),
      },
    ),
  ];
  if (!shell.enabled) return tools;
  return [
    ...tools,
    defineTool(
      { name: 'shell', runner },
      {
        description: 'Run a command with /bin/sh in the workspace.',
        inputSchema: INPUTS.shell,
        run: (input, { signal }) => runShell(input.command, folder, config, signal),
      },
    ),
  ];
}
