import { RunnelApiError } from './errors';

const MAX_PAUSE_MS = 5000;
const MAX_RETRY_AFTER_MS = 60_000;

/** The request may or may not have arrived, and the server may be well again soon. */
export function isPassing(error: unknown): boolean {
  return !(error instanceof RunnelApiError) || [502, 503, 504].includes(error.status);
}

/** The server turned the request away without acting on it. */
export function isThrottled(error: unknown): boolean {
  return error instanceof RunnelApiError && error.code === 'rate_limited';
}

/** Waits before the nth retry: exponentially, with jitter, and at least as long as the server asked. */
export function backOff(retry: number, error: unknown, signal?: AbortSignal): Promise<void> {
  const asked = error instanceof RunnelApiError ? (error.retryAfterMs ?? 0) : 0;
  const own = Math.min(MAX_PAUSE_MS, 100 * 2 ** retry) * (0.5 + Math.random() / 2);
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason as Error);
    };
    const timer = setTimeout(
      () => {
        signal?.removeEventListener('abort', abort);
        resolve();
      },
      Math.max(own, Math.min(asked, MAX_RETRY_AFTER_MS)),
    );
    signal?.addEventListener('abort', abort, { once: true });
  });
}
