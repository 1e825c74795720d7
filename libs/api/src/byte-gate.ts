import { RunnelError } from '@runnel/contracts';

const MAX_WAITING = 256;

interface Line {
  taken: number;
  waiting: { bytes: number; admit(): void }[];
}

/** Lets only so many bytes of each owner's be under way at once. The rest wait, first come first served. */
export class ByteGate {
  private readonly lines = new Map<string, Line>();

  constructor(private readonly capacity: number) {}

  /** Resolves once there is room. The place, or the wait for it, is given up when `done` fires. */
  enter(owner: string, bytes: number, done: AbortSignal): Promise<void> {
    const line = this.lines.get(owner) ?? { taken: 0, waiting: [] };
    if (done.aborted) return Promise.resolve();
    if (line.waiting.length >= MAX_WAITING) {
      return Promise.reject(
        new RunnelError(
          'rate_limited',
          'Too many large requests are under way. Send fewer at once.',
        ),
      );
    }
    return new Promise((admit) => {
      const ticket = { bytes: Math.min(bytes, this.capacity), admit };
      done.addEventListener(
        'abort',
        () => {
          const at = line.waiting.indexOf(ticket);
          if (at < 0) line.taken -= ticket.bytes;
          else line.waiting.splice(at, 1);
          admit();
          this.advance(owner, line);
        },
        { once: true },
      );
      line.waiting.push(ticket);
      this.lines.set(owner, line);
      this.advance(owner, line);
    });
  }

  private advance(owner: string, line: Line): void {
    for (
      let [next] = line.waiting;
      next && line.taken + next.bytes <= this.capacity;
      [next] = line.waiting
    ) {
      line.waiting.shift();
      line.taken += next.bytes;
      next.admit();
    }
    if (line.taken === 0) this.lines.delete(owner);
  }
}
