import { expect, it } from '@jest/globals';
import { isSummary, keepFacts, refusedBy } from '../support/provider/limits';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { useSystem } from '../support/system';
import { dice } from './random/dice';

const SEED = process.env.RUNNEL_SEED ?? '1';
const HISTORIES = process.env.RUNNEL_FAULTS === 'long' ? 1500 : 60;
const STATED_WINDOW = 9000;

const system = useSystem(({ provider }) => ({
  providers: Object.fromEntries(
    PROTOCOLS.flatMap((type) => [
      [type, provider.config(type)],
      [`stated-${type}`, provider.config(type, { context_window: STATED_WINDOW })],
    ]),
  ),
  routing: { min_backoff_ms: 0 },
  limits: { commands_per_second: 100_000 },
}));

const PROVIDERS = PROTOCOLS.flatMap((type) => [type, `stated-${type}`]);
const FAMILIES = [
  'model',
  'claude-opus-5-5',
  'mistral-large',
  'gemini-3-flash',
  'deepseek-v4',
  'gpt-6-luna',
];
const CANCELS = ['at once', 'in text', 'in a call', 'while waiting', 'after a result'];

/** One session's random past. Each has a model name of its own, by which the mock finds it. */
class History {
  turns = [];
  expired = [];

  constructor(number) {
    this.dice = dice(SEED, number);
    const { pick, below } = this.dice;
    // The family brings its vendor's rules with it.
    this.model = `${pick(FAMILIES)}-no${number}`;
    const limitsOf = (window) => ({
      window,
      bodyBytes: pick([60_000, 400_000, Infinity]),
      bytesPerToken: pick([2.5, 3, 4, 5]),
      // A model that is too small for the default output limit must say so, or it could never be used.
      isTerse: window > 10_000 && below(3) === 0,
      expired: this.expired,
    });
    const windows = () => [4000, STATED_WINDOW, 6000 + below(20_000), 200_000];
    this.limits = Object.fromEntries(PROTOCOLS.map((type) => [type, limitsOf(pick(windows()))]));
    this.provider = pick(PROVIDERS);
  }

  text() {
    const { pick, below } = this.dice;
    return pick(['word ', '语言', '😀 ', '{"a":1}\n']).repeat(
      pick([1, 20, 200, 1 + below(1500), 1 + below(40) * below(40) * 20]),
    );
  }

  attachments() {
    const { pick, below } = this.dice;
    return Array.from({ length: pick([0, 0, 0, 1, 1, 3]) }, () => {
      const url = `https://example.com/${this.model}/${below(1e6)}.png`;
      const data = Buffer.alloc(pick([100, 30_000, 300_000]), below(256)).toString('base64');
      return pick([
        { type: 'image', url },
        { type: 'image', media_type: 'image/png', data },
        { type: 'file', media_type: 'application/pdf', data },
        {
          type: 'file',
          media_type: 'text/plain',
          data: Buffer.from(this.text()).toString('base64'),
        },
      ]);
    });
  }

  /** All of a turn is drawn before it runs, so that timing changes no plan. */
  plan() {
    const { pick, below } = this.dice;
    if (below(4) === 0) this.provider = pick(PROVIDERS);
    const turn = {
      mark: `<turn ${this.turns.length}>`,
      provider: this.provider,
      content: [{ type: 'text', text: this.text() }, ...this.attachments()],
      results: Array.from({ length: pick([0, 0, 1, 2, 4]) }, () => this.text()),
      answer: this.text().slice(0, 3000).toWellFormed(),
      ending: pick(['end', 'end', 'end', 'end', 'refusal', 'rejection', 'outage', 'nothing']),
      cancel: below(3) === 0 ? pick(CANCELS) : undefined,
      thinks: below(2) === 0,
      expires: below(2) === 0,
      calls: 0,
      ran: [],
    };
    this.turns.push(turn);
    return turn;
  }

  async answer(call) {
    if (refusedBy(call, this.limits[call.protocol])) return;
    if (isSummary(call)) return keepFacts(call);
    const turn = this.turns[/^turn (\d+)/.exec(call.system ?? '')?.[1]];
    if (!turn) return (this.final = call).text('Hello').finish();
    if (turn.thinks) call.reasoning('Let me see.');
    if (turn.cancel === 'in text' || turn.cancel === 'in a call') {
      if (turn.cancel === 'in text') call.text('Half an ans');
      else call.tool('act', '{"half');
      return this.cancel(await turn.run);
    }
    if (turn.calls < turn.results.length)
      return call.tool('act', { id: `${turn.mark}/${turn.calls++}` }).finish();
    if (turn.ending === 'rejection') return call.refuse(400);
    if (turn.ending === 'outage') return call.refuse(500);
    if (turn.ending !== 'nothing') call.text(turn.answer);
    call.finish(turn.ending === 'refusal' ? 'refusal' : 'end');
  }

  cancel({ id }) {
    return system.api.post(`/v1/runs/${id}/cancel`);
  }

  async play(turn) {
    const { api } = system;
    const content = [{ type: 'text', text: turn.mark }, ...turn.content];
    turn.run = api.start(this.session, [{ role: 'user', content }], {
      provider: turn.provider,
      system: `turn ${this.turns.indexOf(turn)}`,
    });
    let run = await turn.run;
    if (turn.cancel === 'at once') await this.cancel(run);
    for (run = await api.ended(run); run.status === 'paused'; run = await api.ended(run)) {
      const [{ call_id, input }] = run.waiting_for;
      turn.ran.push(input.id);
      if (turn.cancel !== 'while waiting') {
        const output = turn.results[input.id.split('/')[1]];
        await api.post(`/v1/runs/${run.id}/tool-results`, { call_id, output });
      }
      if (turn.cancel) await this.cancel(run);
    }
    if (turn.expires) this.expired.push(...turn.content.flatMap(({ url }) => url ?? []));
  }

  /** Builds the history, says "hi", and gives what is wrong. */
  async check() {
    const { api } = system;
    const { pick, below } = this.dice;
    const continuation = { overflow: pick(['trim', 'summarize']) };
    const run_defaults = {
      model: this.model,
      tools: [{ name: 'act' }],
      max_thinking_tokens: 1024,
      continuation,
    };
    this.session = await api.session({ max_concurrent_runs: 2, run_defaults });
    for (let rounds = 2 + below(8); rounds > 0; rounds--) {
      const turns = below(4) === 0 ? [this.plan(), this.plan()] : [this.plan()];
      await Promise.all(turns.map((turn) => this.play(turn)));
    }
    const hi = await api.turn(this.session, 'hi', { provider: pick(PROVIDERS) });
    if (hi.status !== 'completed') return [`${this.model}: ${JSON.stringify(hi.error)}`];

    // The window begins at the first turn that the model can see, or with none cut, at the very first.
    const events = await api.all(
      `${this.session.path}/events?type=context.*,run.requested&limit=1000`,
    );
    const requested = events.filter(({ type }) => type === 'run.requested').slice(0, -1);
    const order = requested.map(({ data }) => this.turns[data.options.system.split(' ')[1]]);
    const wasCut = events.some(({ data }) => data.before ?? data.repair?.messages_before);
    const sent = this.final.turns
      .map(([, text]) => text.replace(/<summary>[^]*<\/summary>/, ''))
      .join();
    const first = wasCut ? order.findIndex(({ mark }) => sent.includes(mark)) : 0;
    const due = first < 0 ? [] : order.slice(first).flatMap(({ ran }) => ran);
    Object.assign(this, {
      wasCut,
      due,
      wasRepaired: events.some(({ type }) => type === 'context.repaired'),
    });
    return due
      .filter((id) => !this.final.prompt.includes(id))
      .map((id) => `${this.model}: the call ${id} is missing`);
  }
}

it(
  `takes "hi" after each of ${HISTORIES} random histories, with every call of its window, with seed ${SEED}`,
  async () => {
    const histories = Array.from({ length: HISTORIES }, (_, number) => new History(number));
    system.provider.answer = (call) => {
      system.provider.calls.length = 0;
      return histories[call.body.model.split('-no')[1]].answer(call);
    };
    const left = [...histories];
    const faults = [];
    const work = async () => {
      while (left.length > 0) faults.push(...(await left.shift().check()));
    };
    await Promise.all(Array.from({ length: 6 }, work));
    expect(faults).toEqual([]);
    // The histories must reach what the test is about.
    const share = (has) => histories.filter(has).length / HISTORIES;
    expect(
      [
        share((one) => one.wasCut),
        share((one) => one.wasRepaired),
        share((one) => one.due.length > 0),
      ].map((part) => part > 0.25),
    ).toEqual([true, true, true]);
  },
  HISTORIES * 3000,
);
