import { backup } from './backup';
import { bigLog } from './big-log';
import { chats } from './chats';
import { manyTurns } from './memory';
import { memorySearch } from './memory-search';
import { million } from './million';
import { retention } from './retention';
import { finalization, fullWindow, longAnswer, longSession, takeover } from './turns';
import { viewers } from './viewers';

/** Each gets a warm Runnel of its own, and yields its figures as sentences. */
export const GROWTH = {
  'long-session': { measure: longSession },
  'full-window': { measure: fullWindow },
  'long-answer': { measure: longAnswer },
  finalization: { measure: finalization },
  viewers: { measure: viewers, args: ['--split'] },
  takeover: { measure: takeover, args: ['--split'] },
  'memory-search': { measure: memorySearch },
  chats: { measure: chats },
  // A quick machine makes the sessions faster than the default allows.
  'many-turns': { measure: manyTurns, config: { limits: { commands_per_second: 100_000 } } },
  'big-log': { measure: bigLog },
  backup: { measure: backup },
  million: { measure: million },
  retention: { measure: retention, config: { retention_idle_ms: 3000 } },
};
