import type { JsonObject } from '@runnel/contracts';
import type { ToolFacts } from '@runnel/domain';
import { z } from 'zod';

export interface ToolDefinition extends ToolFacts {
  description: string;
  inputSchema: JsonObject;
  /** Asks the provider to hold the model to the schema. */
  strict?: boolean;
  /** Missing for a tool that the caller or a child run does. What it throws, the model is told. */
  run?(input: JsonObject, signal: AbortSignal): Promise<unknown>;
}

/** A tool of Runnel's own, whose input has been checked against its shape before it runs. */
export function defineTool<Shape extends z.ZodRawShape>(
  facts: Omit<ToolDefinition, 'inputSchema' | 'run'>,
  shape: Shape,
  run: (input: z.infer<z.ZodObject<Shape>>, signal: AbortSignal) => Promise<unknown>,
): ToolDefinition {
  const { $schema: _dialect, ...inputSchema } = z.toJSONSchema(z.strictObject(shape));
  return {
    ...facts,
    inputSchema,
    run: (input, signal) => run(input as Parameters<typeof run>[0], signal),
  };
}

/** The call may have taken effect, though no answer came. */
export class OutcomeUnknown extends Error {}

/** Cuts text to a size in bytes, between characters, and says so. */
export function truncate(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  const kept = new TextDecoder().decode(Buffer.from(text).subarray(0, maxBytes), { stream: true });
  return `${kept}\n[The output was cut off at ${maxBytes} bytes.]`;
}
