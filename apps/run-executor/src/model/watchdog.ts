import type { Config } from '@runnel/contracts';
import { ProviderError } from '@runnel/providers';

/** Fires when a provider is silent for too long. A token only notes the time, and sets no timer. */
export class Watchdog {
  private heardAt = performance.now();
  private hasOutput = false;
  private timer: NodeJS.Timeout;

  constructor(
    private readonly timeouts: Config['timeouts'],
    private readonly onSilence: (error: ProviderError) => void,
  ) {
    this.timer = setTimeout(this.check, Math.min(timeouts.first_token_ms, timeouts.idle_ms));
  }

  /** When the provider was last heard from, if it has given any output. */
  get lastHeard(): Date | undefined {
    if (!this.hasOutput) return undefined;
    return new Date(Date.now() - (performance.now() - this.heardAt));
  }

  sawOutput(): void {
    this.hasOutput = true;
  }

  /** Events before any output are only the opening of the stream, and buy no time. */
  sawEvent(): void {
    if (this.hasOutput) this.heardAt = performance.now();
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private readonly check = (): void => {
    const { first_token_ms, idle_ms } = this.timeouts;
    const limitMs = this.hasOutput ? idle_ms : first_token_ms;
    const leftMs = this.heardAt + limitMs - performance.now();
    if (leftMs > 0) {
      this.timer = setTimeout(this.check, Math.min(leftMs, idle_ms));
      return;
    }
    const what = this.hasOutput
      ? 'further output (timeouts.idle_ms)'
      : 'first token (timeouts.first_token_ms)';
    this.onSilence(new ProviderError('provider_timeout', `no ${what} within ${limitMs} ms`));
  };
}
