import { setMaxListeners } from 'node:events';

/** Whether this process should be given work, and the signal that it is stopping. */
export class Lifecycle {
  private readonly controller = new AbortController();
  private readonly checks = new Map<string, () => string | undefined>();

  private readonly projections = new Set<string>();
  /** Several services run in this process. */
  shared = false;

  constructor() {
    setMaxListeners(0, this.controller.signal);
  }

  get draining(): AbortSignal {
    return this.controller.signal;
  }

  /** A check gives its fault, if it has one. */
  addCheck(name: string, check: () => string | undefined): void {
    this.checks.set(name, check);
  }

  /**
   * A projection's fault makes its process unready only when that serves nothing else: commands
   * and streams must go on without Postgres.
   */
  addProjection(name: string, check: () => string | undefined): void {
    this.projections.add(name);
    this.addCheck(name, check);
  }

  isReady(faults: Record<string, string>): boolean {
    return Object.keys(faults).every((name) => this.shared && this.projections.has(name));
  }

  faults(): Record<string, string> {
    const faults = [...this.checks].flatMap(([name, check]) => {
      const fault = check();
      return fault === undefined ? [] : [[name, fault] as const];
    });
    return {
      ...Object.fromEntries(faults),
      ...(this.draining.aborted && { process: 'it is stopping' }),
    };
  }

  drain(): void {
    this.controller.abort();
  }
}
