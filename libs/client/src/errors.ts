import type { Problem } from './generated/api';

/** A refusal by Runnel. `code` is stable, and the message names the cause. */
export class RunnelApiError extends Error {
  override readonly name = 'RunnelApiError';

  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly retryAfterMs?: number,
  ) {
    super(message);
  }

  static async from(response: Response): Promise<RunnelApiError> {
    // A proxy in between answers with whatever it likes.
    const problem = (await response.json().catch(() => null)) as Partial<Problem> | null;
    const seconds = Number(response.headers.get('retry-after'));
    return new RunnelApiError(
      response.status,
      problem?.code ?? 'http_error',
      problem?.detail ?? `The server answered with status ${response.status}.`,
      seconds > 0 ? seconds * 1000 : undefined,
    );
  }
}
