import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { TimeoutError } from '@nats-io/transport-node';
import { AppendWindow } from './append-window';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

const after = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Sends so many appends at once. `answer` is told how many are under way. */
async function burst(count, answer, window = new AppendWindow()) {
  const start = performance.now();
  const sent = [];
  let underWay = 0;
  const endings = Array.from({ length: count }, (_, n) =>
    window
      .pass(() => {
        sent.push({ n, underWay: ++underWay });
        return answer(underWay).finally(() => underWay--);
      })
      .then(
        () => 'stored',
        (error) => error.message,
      ),
  );
  await jest.runAllTimersAsync();
  return { sent, endings: await Promise.all(endings), ms: performance.now() - start };
}
const most = (sent) => Math.max(...sent.map(({ underWay }) => underWay));

it('sends in order, and opens up to 128 for a quick stream', async () => {
  const { sent, endings } = await burst(2000, () => after(1));
  expect(sent.map(({ n }) => n)).toEqual([...endings.keys()]);
  expect(new Set(endings)).toEqual(new Set(['stored']));
  expect(most(sent)).toBe(128);
});

it.each([
  [10, 26, 800],
  [50, 8, 200],
])('settles, for flushes of %i ms, at about %i', async (flushMs, size, count) => {
  const { sent, endings } = await burst(count, (underWay) => after(underWay * flushMs));
  expect(new Set(endings)).toEqual(new Set(['stored']));
  expect(most(sent.slice(-50))).toBeLessThanOrEqual(size * 1.5);
});

it('does not open for lone appends', async () => {
  const window = new AppendWindow();
  for (let n = 0; n < 500; n++) await window.pass(async () => {});
  expect(most((await burst(100, () => after(300), window)).sent)).toBe(32);
});

it('gives up, without sending, on those that have waited for ten seconds', async () => {
  const { sent, endings, ms } = await burst(1000, () => after(1000));
  expect(endings.slice(0, sent.length)).toEqual(sent.map(() => 'stored'));
  expect(new Set(endings.slice(sent.length))).toEqual(new Set(['too many appends wait for NATS']));
  expect(ms).toBe(11_000);
});

it('fails the whole queue with the first time-out, and works afterwards', async () => {
  const window = new AppendWindow();
  const silent = () => after(2000).then(() => Promise.reject(new TimeoutError()));
  const { sent, endings, ms } = await burst(1000, silent, window);
  expect([sent.length, ms, ...new Set(endings)]).toEqual([32, 2000, 'timeout']);
  expect((await burst(20, () => after(1), window)).endings).toEqual(Array(20).fill('stored'));
});

it('does not fail a moving queue for one lost append', async () => {
  let sends = 0;
  const lost = () => after(2000).then(() => Promise.reject(new TimeoutError()));
  const { endings } = await burst(200, () => (sends++ === 0 ? lost() : after(300)));
  expect(endings.slice(1)).toEqual(Array(199).fill('stored'));
});

it('begins small again after a rest', async () => {
  const window = new AppendWindow();
  await burst(2000, () => after(1), window);
  await jest.advanceTimersByTimeAsync(1001);
  expect(most((await burst(100, () => after(300), window)).sent)).toBe(32);
});

it('sends a chain all at once, or none of it', async () => {
  const window = new AppendWindow();
  const sendTimes = Array.from({ length: 200 }, () => []);
  for (const times of sendTimes) {
    const send = () => after(900 + times.push(performance.now()));
    for (const follows of [false, true, true]) window.pass(send, follows).catch(() => {});
  }
  await jest.runAllTimersAsync();
  const shapes = sendTimes.map((times) => `${times.length} at ${new Set(times).size}`);
  expect(new Set(shapes)).toEqual(new Set(['3 at 1', '0 at 0']));
});

it('goes on past refusals', async () => {
  const refuse = () => after(1500).then(() => Promise.reject(new Error('conflict')));
  expect((await burst(64, refuse)).endings).toEqual(Array(64).fill('conflict'));
});
