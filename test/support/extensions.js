// An application's extensions. Its tools note each call in the file that NOTES names.
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';

const note = (text) => appendFileSync(process.env.NOTES, `${text}\n`);
const never = () => new Promise(() => {});

const GIFTS = {
  nothing: () => undefined,
  bigint: () => ({ id: 12345678901234567890n }),
  circle: (input) => Object.assign(input, { input }),
  error: () => Promise.reject(new Error('No luck.')),
  large: () => ['x'.repeat(5000)],
  late: never,
  stray() {
    Promise.reject(new Error('Nobody waits.'));
    return 'done';
  },
  plain: () => Promise.reject({ message: 'Plain.' }),
  input(input) {
    delete input.what;
    return input;
  },
};

export default {
  tools: {
    refund: {
      description: 'Refunds an order.',
      inputSchema: z.object({
        order: z
          .string()
          .trim()
          .refine((order) => order !== 'none', 'is unknown'),
      }),
      run({ order }, context) {
        note('refund');
        return { order, ...context, signal: undefined };
      },
    },
    give: { readOnly: true, timeoutMs: 300, run: (input) => GIFTS[input.what](input) },
    double: {
      readOnly: true,
      inputSchema: { type: 'object', properties: { n: { type: 'integer' } }, required: ['n'] },
      run: ({ n }) => 2 * n,
    },
    hang: {
      run(_input, { signal }) {
        note('hang');
        signal.addEventListener('abort', () => note('aborted'));
        return never();
      },
    },
    look: {
      readOnly: true,
      run() {
        const isRepeat = readFileSync(process.env.NOTES, 'utf8').includes('look');
        note('look');
        return isRepeat ? 'seen' : never();
      },
    },
  },

  authenticate({ header, credential = header('Cookie') }) {
    if (!credential?.startsWith('app-')) return undefined;
    if (credential.startsWith('app-throws')) throw new Error(`cannot look up ${credential}`);
    const userId = credential.slice('app-'.length);
    return {
      tenant: userId === 'astray' ? 'defualt' : 'default',
      userId,
      expiresAt: { expired: 1, brief: Date.now() + 1000 }[userId],
    };
  },

  storeAdapters: {
    folder: {
      shared: true,
      options: z.object({ path: z.string() }),
      open(domain, { path }) {
        const home = join(path, domain);
        mkdirSync(home, { recursive: true });
        const fileOf = (key) => join(home, encodeURIComponent(key));
        const read = (key) => (existsSync(fileOf(key)) ? readFileSync(fileOf(key)) : undefined);
        return {
          get: async (key) => read(key),
          delete: async (key) => rmSync(fileOf(key), { force: true }),
          scan: async (prefix) =>
            readdirSync(home)
              .map(decodeURIComponent)
              .filter((key) => key.startsWith(prefix))
              .sort(),
          async update(key, change) {
            if (existsSync(join(path, 'stalled'))) await never();
            const isHeld = () => existsSync(join(path, 'held'));
            const wasHeld = isHeld();
            if (wasHeld) note('held');
            while (isHeld()) await sleep(10);
            const value = change(read(key));
            if (value) writeFileSync(fileOf(key), value);
            if (wasHeld) note('stored');
            return value !== undefined;
          },
        };
      },
    },
  },
};
