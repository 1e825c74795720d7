import { describe, expect, it } from '@jest/globals';
import { piecesOf } from '@runnel/contracts';
import { cancelRun, checkpoint, keepText, LiveText } from '@runnel/sessions/domain';
import { runId, Story } from '@runnel/sessions/testing';
import fc from 'fast-check';
import { cursorTag, decodeCursor, encodeCursor } from './cursor';
import { Viewer } from './viewer';

const ref = { tenant: 't', id: 's' };
const anyText = fc.string({ unit: 'binary', minLength: 1, maxLength: 5 });

/** One run, an unreliable live stream, and a viewer who keeps nothing but a cursor and its text. */
class World {
  story = new Story().request('a').claim('a');
  live = new Map();
  content = [];
  shown = new Map();
  sequences = [];
  cursor = undefined;

  get run() {
    return this.story.run('a');
  }

  token({ text, newPart, lost }) {
    if (newPart || this.content.length === 0)
      this.content.push({ type: this.content.length % 2 ? 'text' : 'reasoning', text: '' });
    const part = this.content.length - 1;
    const last = this.content.at(-1);
    if (!lost) this.liveText().add({ part, kind: last.type, offset: last.text.length, text });
    last.text += text;
  }

  liveText() {
    const id = this.run.draft.messageId;
    if (!this.live.has(id)) this.live.set(id, new LiveText());
    return this.live.get(id);
  }

  checkpoint() {
    this.story.do((s) =>
      checkpoint(s, this.story.lease('a'), this.run.draft.messageId, piecesOf(this.content)),
    );
    for (const piece of this.run.draft.pieces) this.liveText().add(piece);
  }

  takeover() {
    this.story.claim('a', { delivery: this.run.leaseholder.delivery + 1, maxCrashes: 1000 });
    this.content = [];
  }

  /** Another gateway, which has only what the log holds. */
  purge() {
    this.live.clear();
    for (const piece of this.run.draft.pieces) this.liveText().add(piece);
  }

  read({ count }) {
    const source = {
      ref,
      session: this.story.session,
      events: this.story.events,
      live: this.live,
      liveTime: '',
    };
    const viewer = new Viewer(source, {
      run_id: runId('a'),
      endsWithRun: true,
      cursor: this.cursor,
    });
    for (let event, left = count; left > 0 && (event = viewer.next()); left--) {
      this.cursor = viewer.cursor;
      if (event.sequence) this.sequences.push(event.sequence);
      if (event.type === 'message.discarded') this.shown.delete(event.data.message_id);
      if (event.type !== 'message.delta') continue;
      const { message_id, part, offset, text } = event.data;
      const parts = this.shown.get(message_id) ?? [];
      expect([offset, text.isWellFormed()]).toEqual([(parts[part] ??= '').length, true]);
      parts[part] += text;
      this.shown.set(message_id, parts);
    }
    return viewer;
  }

  /** A canceller without an executor has only the checkpoints. */
  end(how) {
    if (how === 'complete') return this.story.answer('a', this.content).complete('a');
    this.purge();
    const kept = this.liveText().wholes();
    this.content = this.content.map((part, at) => ({
      ...part,
      text: kept.find((piece) => piece.part === at)?.text ?? '',
    }));
    this.story.do((s) => cancelRun(s, runId('a'), 'user'));
    return this.story
      .do((s) => keepText(s, runId('a'), this.story.message('a', this.content, { partial: true })))
      .complete('a');
  }
}

describe('a viewer', () => {
  const step = fc.oneof(
    {
      weight: 6,
      arbitrary: fc.record({
        is: fc.constant('token'),
        text: anyText,
        newPart: fc.nat(5).map((n) => n === 0),
        lost: fc.nat(6).map((n) => n === 0),
      }),
    },
    { weight: 5, arbitrary: fc.record({ is: fc.constant('read'), count: fc.nat(4) }) },
    {
      weight: 2,
      arbitrary: fc.record({
        is: fc.constantFrom('checkpoint', 'checkpoint', 'takeover', 'purge'),
      }),
    },
  );

  it('ends with exactly the stored text and every event once, whatever is lost and wherever it reconnects', () => {
    fc.assert(
      fc.property(
        fc.array(step, { maxLength: 60, size: 'max' }),
        fc.constantFrom('complete', 'salvage'),
        (steps, ending) => {
          const world = new World();
          for (const one of steps) world[one.is](one);
          world.end(ending);
          for (let reads = 0; reads < 500 && !world.read({ count: 1 }).finished; reads++);

          const shown = [...world.shown.values()].flat();
          expect(shown).toEqual(world.content.map((part) => part.text).filter(Boolean));
          expect(world.sequences).toEqual(
            world.story.events.slice(1).map((event) => event.sequence),
          );
        },
      ),
      { numRuns: 400 },
    );
  });

  it('gets a long stored text in slices that split no character', () => {
    const world = new World();
    world.token({ text: `x${'😀'.repeat(20_000)}`, lost: true });
    world.end('complete');
    world.read({ count: 3 });
    expect([...world.shown.values()][0][0]).toHaveLength(16_383);
    world.read({ count: 10 });
    expect([...world.shown.values()]).toEqual([[world.content[0].text]]);
  });
});

describe('live text', () => {
  it('is the same from pieces in any order, with repeats', () => {
    fc.assert(
      fc.property(
        fc.array(anyText, { minLength: 1 }),
        fc.infiniteStream(fc.nat()),
        (texts, random) => {
          const pieces = texts.map((text, at) => ({
            part: 0,
            kind: 'text',
            offset: texts.slice(0, at).join('').length,
            text,
          }));
          const shuffled = [...pieces, ...pieces]
            .map((piece) => [random.next().value, piece])
            .sort((a, b) => a[0] - b[0]);
          const live = new LiveText();
          for (const [, piece] of shuffled) live.add(piece);
          const from = random.next().value % texts.join('').length;
          expect([live.textFrom(0, from), live.hasGap]).toEqual([
            texts.join('').slice(from),
            false,
          ]);
        },
      ),
    );
  });
});

describe('a cursor', () => {
  const tag = cursorTag(ref);
  const mapOf = (key, value) =>
    fc
      .uniqueArray(fc.tuple(key, value), { selector: ([k]) => k, minLength: 1 })
      .map((entries) => new Map(entries));
  const position = fc.record({
    sequence: fc.nat(),
    offsets: mapOf(fc.stringMatching(/^msg_[\w-]{1,30}$/), mapOf(fc.nat(999), fc.nat())),
  });

  it('reads back as it was written, and only in its own session', () => {
    fc.assert(
      fc.property(position, (given) => {
        expect(decodeCursor(tag, encodeCursor(tag, given))).toEqual({ ...given });
        expect(() =>
          decodeCursor(cursorTag({ tenant: 'other', id: 's' }), encodeCursor(tag, given)),
        ).toThrow('another session');
      }),
    );
  });

  it('is either understood or refused by name, however it is damaged', () => {
    fc.assert(
      fc.property(
        position,
        fc.nat(),
        fc.string({ unit: 'binary', maxLength: 3 }),
        (given, at, junk) => {
          const cursor = encodeCursor(tag, given);
          const world = Object.assign(new World(), {
            cursor:
              cursor.slice(0, at % cursor.length) + junk + cursor.slice((at % cursor.length) + 1),
          });
          expect([[], 'invalid_cursor']).toContainEqual(
            world.story.when(() => world.read({ count: 5 }) && []),
          );
        },
      ),
      { numRuns: 300 },
    );
  });
});
