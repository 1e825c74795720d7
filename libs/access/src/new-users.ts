import type { Context } from './callers/call';

type Listener = (call: Context, userId: string) => Promise<void>;

/** Tells the features that build on access when a user is given a token, which may be the user's first. */
export class NewUsers {
  private readonly listeners: Listener[] = [];

  onToken(listener: Listener): void {
    this.listeners.push(listener);
  }

  async announce(call: Context, userId: string): Promise<void> {
    for (const listener of this.listeners) await listener(call, userId);
  }
}
