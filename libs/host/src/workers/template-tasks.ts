import { Liquid, UndefinedVariableError, type Template } from 'liquidjs';
import { LRUCache } from 'lru-cache';
import { inTime, reasonOf } from './time-limit';

/** A template is a tenant's text: it reads no file, and has bounds on time and memory. */
const liquid = new Liquid({
  templates: {},
  strictVariables: true,
  strictFilters: true,
  lenientIf: true,
  ownPropertyOnly: true,
  // Items of ranges and lists, and characters that filters make.
  memoryLimit: 4_000_000,
});

const PARSE_MS = 2000;
const RENDER_MS = 1000;
const MAX_RENDERED_LENGTH = 16 * 1024 * 1024;
const parsed = new LRUCache<string, Template[]>({
  maxSize: 2 * 1024 * 1024,
  sizeCalculation: (_, text) => text.length + 1,
  memoMethod: (template) => inTime(PARSE_MS, () => liquid.parse(template)),
});

export function templateFault(template: string): string | undefined {
  try {
    parsed.memo(template);
    return undefined;
  } catch (error) {
    return reasonOf(error);
  }
}

export function render(
  template: string,
  variablesJson: string,
): { text: string } | { fault: string; isMissing: boolean } {
  try {
    const parts = parsed.memo(template);
    const text = String(
      inTime<unknown>(RENDER_MS, () =>
        liquid.renderSync(parts, JSON.parse(variablesJson) as object),
      ),
    );
    if (text.length > MAX_RENDERED_LENGTH) throw new Error('the result is too long');
    return { text: text.toWellFormed() };
  } catch (error) {
    return { fault: reasonOf(error), isMissing: error instanceof UndefinedVariableError };
  }
}
