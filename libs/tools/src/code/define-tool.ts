import type { CodeTool, JsonObject, StandardSchema } from '@runnel/contracts';
import { checkStandard, describeFault, isStandardSchema } from '@runnel/host';
import type { ToolFacts } from '@runnel/sessions/domain';
import type { ToolDefinition } from '../tool';

const ANY_INPUT = { type: 'object', properties: {} };

/** What only Runnel's own tools say of themselves. */
type Facts = Pick<ToolFacts, 'name' | 'runner'> & Partial<Pick<ToolFacts, 'effect'>>;

/** Makes a tool that is written in code ready to run, whether it is Runnel's own or an application's. */
export function defineTool<Input>(
  facts: Facts,
  tool: CodeTool<Input>,
): Required<Pick<ToolDefinition, 'run'>> & ToolDefinition {
  const { description = '', inputSchema = ANY_INPUT, readOnly = false, idempotent = false } = tool;
  const standard = isStandardSchema(inputSchema) ? inputSchema : undefined;
  return {
    effect: readOnly ? 'read' : 'other',
    ...facts,
    description,
    inputSchema: standard ? jsonSchemaOf(standard) : { type: 'object', ...inputSchema },
    repeatable: readOnly || idempotent,
    run: async (input, context) => {
      // The JSON Schema has been checked by now. The schema itself may refine further, or transform.
      const checked = standard ? await checkStandard(standard, input) : { value: input as Input };
      if (!('value' in checked))
        throw new Error(
          `The input is invalid: ${describeFault(checked, 'input')}. The call was not run.`,
        );
      return tool.run(checked.value, context);
    },
  };
}

function jsonSchemaOf({ '~standard': { jsonSchema } }: StandardSchema): JsonObject {
  if (!jsonSchema)
    throw new Error('its library cannot write it as a JSON Schema; convert it first');
  const { $schema: _dialect, ...schema } = jsonSchema.input({ target: 'draft-2020-12' });
  return schema;
}
