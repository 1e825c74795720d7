const TIME = new Intl.DateTimeFormat(undefined, {
  month: 'short',
  day: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  second: '2-digit',
  hourCycle: 'h23',
});

export const timeOf = (time: string): string => TIME.format(new Date(time));
export const count = (value: number): string => value.toLocaleString();
export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);
export const textOf = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(value);

export function usd(amount: string | null | undefined): string {
  if (amount === null || amount === undefined) return 'no price';
  return amount.startsWith('-') ? `−$${amount.slice(1)}` : `$${amount}`;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms)} ms`;
  return ms < 120_000 ? `${(ms / 1000).toFixed(1)} s` : `${Math.round(ms / 60_000)} min`;
}

/** In the query, since the router would decode an id's slashes and percent signs. */
export const linkTo = (
  page: 'session' | 'run' | 'accounts' | 'agent' | 'prompt' | 'webhook',
  id: string,
): string => `/${page}?${new URLSearchParams({ id }).toString()}`;

export const titleOf = ({ id, title }: { id: string; title: string | null }): string => title ?? id;

export function shortened(text: string, length = 120): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** The fields that a person has typed as JSON. */
export function objectIn(text: string, name: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text.trim() || '{}');
  } catch (error) {
    throw new Error(`${name} is not JSON: ${messageOf(error)}`, { cause: error });
  }
  if (typeof value === 'object' && value && !Array.isArray(value)) return { ...value };
  throw new Error(`${name} must be a JSON object, in curly braces.`);
}
