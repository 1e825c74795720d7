import Sequencer from '@jest/test-sequencer';

/** Without timings from an earlier run, Jest goes by a file's size, and one of these would run alone at the end. */
const SLOW = /test\/(faults\/|e2e\/(packages|up|webhooks|guides|cli|console)|clients\/use-chat)/;
const rank = ({ path }) => (SLOW.test(path) ? 0 : path.includes('/test/') ? 1 : 2);

export default class SlowestFirst extends (Sequencer.default ?? Sequencer) {
  async sort(tests) {
    return (await super.sort(tests)).sort((a, b) => rank(a) - rank(b));
  }
}
