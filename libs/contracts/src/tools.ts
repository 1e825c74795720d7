import { z } from 'zod';
import { Answerer, JsonObject, Name, Slug } from './primitives';

/** The one form of name that every provider takes. */
export const ToolName = Slug;
const Description = z.string().max(65_536);

export const Tool = z
  .discriminatedUnion(
    'type',
    [
      z.strictObject({
        type: z.literal('function').optional(),
        name: ToolName,
        description: Description.optional(),
        input_schema: JsonObject.optional(),
        strict: z.boolean().optional().describe('The provider holds the model to `input_schema`.'),
        answered_by: Answerer.optional().describe(
          'Who may give its result. Left out, a key or an ordinary user token may.',
        ),
        webhook: z
          .string()
          .max(64)
          .optional()
          .describe('The id of the webhook whose endpoint runs it.'),
        read_only: z
          .boolean()
          .optional()
          .describe('With `webhook`: it needs no approval, and is repeated after a crash.'),
        idempotent: z
          .boolean()
          .optional()
          .describe('With `webhook`: it is repeated after a crash.'),
      }),
      z.strictObject({
        type: z.literal('mcp'),
        server: Slug,
        only: z
          .array(Name)
          .max(256)
          .optional()
          .describe("Offers only these of the server's tools."),
        required: z.boolean().optional().describe('The run fails if the server is down.'),
      }),
      z.strictObject({ type: z.literal('workspace') }),
      z.strictObject({ type: z.literal('memory') }),
      z.strictObject({
        type: z.literal('agent'),
        agent_id: Name,
        name: ToolName.optional(),
        description: Description.optional(),
      }),
      z.strictObject({ type: z.literal('code'), name: ToolName }),
      z.strictObject({
        type: z.literal('web_search'),
        max_uses: z
          .int()
          .min(1)
          .max(100)
          .optional()
          .describe('Searches in one model call; 5 by default.'),
        allowed_domains: z.array(Name).max(100).optional(),
      }),
    ],
    { error: 'must be function, mcp, workspace, memory, agent, code or web_search' },
  )
  .meta({ id: 'Tool' });
export type Tool = z.infer<typeof Tool>;

/** Whether the run's caller runs the tool, and not Runnel. */
export function isCallersTool(tool: Tool): boolean {
  return (tool.type === undefined || tool.type === 'function') && tool.webhook === undefined;
}

export const DEFAULT_MAX_SEARCHES = 5;

export const Tools = z.array(Tool).max(128);

export const ToolRunner = z.enum([
  'caller',
  'mcp',
  'workspace',
  'memory',
  'agent',
  'code',
  'webhook',
]);
export type ToolRunner = z.infer<typeof ToolRunner>;

export const PermissionMode = z.enum([
  'default',
  'accept_edits',
  'plan',
  'dont_ask',
  'bypass_permissions',
]);
export type PermissionMode = z.infer<typeof PermissionMode>;

export const Wait = z
  .object({
    kind: z.enum(['tool_result', 'approval', 'child_run']),
    call_id: z.string(),
    name: z.string(),
    input: JsonObject,
    run_id: z.string().optional().describe('The child run, which itself waits for an answer.'),
  })
  .meta({ id: 'Wait' });
export type Wait = z.infer<typeof Wait>;
