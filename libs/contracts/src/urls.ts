/** Whether a URL has an allowed one's origin, and lies at or below its path. Nothing that a server could read another way passes. */
export function isUnder(allowed: string, given: string): boolean {
  const base = new URL(allowed);
  const url = new URL(given);
  const isPlain = !url.username && !url.password && !/[?#\\;%]/.test(given);
  return (
    isPlain &&
    url.origin === base.origin &&
    `${url.pathname}/`.startsWith(`${base.pathname.replace(/\/$/, '')}/`)
  );
}
