import { messageOf, RunnelError, type JsonObject, type Prompt } from '@runnel/contracts';
import { Liquid, UndefinedVariableError, type Template } from 'liquidjs';
import { LRUCache } from 'lru-cache';

/** A template is a tenant's text: it reads no file, and has bounds on time and memory. */
const liquid = new Liquid({
  templates: {},
  strictVariables: true,
  strictFilters: true,
  lenientIf: true,
  ownPropertyOnly: true,
  renderLimit: 500,
  memoryLimit: 64 * 1024 * 1024,
});

const MAX_RENDERED_LENGTH = 16 * 1024 * 1024;
const parsed = new LRUCache<string, Template[]>({
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: (_, text) => text.length + 1,
});

export function parseTemplate(template: string): Template[] {
  try {
    const known = parsed.get(template) ?? liquid.parse(template);
    parsed.set(template, known);
    return known;
  } catch (error) {
    throw new RunnelError(
      'invalid_request',
      `template is not valid Liquid: ${messageOf(error).slice(0, 300)}`,
    );
  }
}

export function renderPrompt({ id, template }: Prompt, variables: JsonObject = {}): string {
  try {
    // A template can assign to its scope.
    const text = String(liquid.renderSync(parseTemplate(template), { ...variables }));
    if (text.length > MAX_RENDERED_LENGTH) throw new Error('the result is too long');
    return text.toWellFormed();
  } catch (error) {
    const why = messageOf(error).slice(0, 300);
    throw error instanceof UndefinedVariableError
      ? new RunnelError(
          'missing_variable',
          `prompt.variables lacks a value that the prompt "${id}" needs: ${why}`,
        )
      : new RunnelError('invalid_request', `The prompt "${id}" cannot be rendered: ${why}`);
  }
}
