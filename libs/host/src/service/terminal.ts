/** Controls but for tabs and line feeds, what reorders text, and Unicode's own line breaks. */
const CONTROLS = /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069\u2028\u2029]/gu;

/** Keeps a model's or a user's text from driving the terminal. */
export function harmless(text: string): string {
  return text.replace(CONTROLS, (control) => (control === '\r' ? '' : '\ufffd'));
}

/** The same value, with the controls that JSON leaves as they are written as escapes. */
export function harmlessJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(
    CONTROLS,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
