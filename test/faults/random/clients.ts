import { setTimeout as sleep } from 'node:timers/promises';
import { watch } from '../../support/api';
import { isSummary, keepFacts, refusedBy } from '../../support/provider/limits';
import { until } from '../../support/until';

export const ACCOUNTS = ['ann', 'bob', 'cy', 'poor'];
/** Faults can follow one another for minutes, and a run may be queued behind three others. */
const PATIENCE_MS = 900_000;
const KINDS = [
  'plain',
  'plain',
  'plain',
  'slow',
  'slow',
  'cancel',
  'approve',
  'tool',
  'backend',
  'later',
  'steer',
  'failover',
  'long',
  'long',
  'image',
];
const ACTING = ['cancel', 'steer', 'approve', 'tool'];
const EXPIRED = 'https://example.com/expired.png';
/** Two long inputs are past it. */
export const WINDOW = 3000;

/** Each call's text is its own, so two attempts that were spliced match no answer. */
export function answerWith(history) {
  const failed = new Set();
  return async (call) => {
    if (isSummary(call)) return keepFacts(call);
    // Unanswered inputs reach the model as one message, of which the last is this run's.
    const [kind] = call.input.split('\n\n').at(-1).split(' ');
    if (refusedBy(call, { window: WINDOW, expired: kind === 'image' ? [] : [EXPIRED] })) return;
    const id = history.answers.length;
    const words = Array.from({ length: kind === 'plain' ? 3 : 12 }, (_, at) => `${id}.${at} `);
    history.answers.push(words.join(''));
    for (const word of words) {
      call.text(word);
      if (kind !== 'plain') await sleep(20);
    }
    if (kind === 'failover' && !failed.has(call.input) && failed.add(call.input))
      return call.drop();
    // A steered input can join a run that has had its call, and its client answers only one.
    if (kind !== 'plain' && call.toolNames.length > 0 && call.body.messages.at(-1).role === 'user')
      call.tool('look');
    call.finish();
  };
}

/** A client that does what a careful one would: it retries with the same key, and resumes by its cursor. */
export class Client {
  #count = 0;

  constructor(cluster, history, name, dice) {
    Object.assign(this, { cluster, history, name, dice });
  }

  /** Records the answer, unless it says to try again. */
  send(what, method, path, body) {
    const headers = { 'idempotency-key': `${this.name}-${this.#count++}` };
    const attempt = async () => {
      const { status, body: reply } = await this.dice
        .pick(this.cluster.apis)
        .request(method, path, body, headers);
      if (status === 503 || status === 507) return sleep(100);
      this.history.commands.push({ what, path, body, status, reply });
      return reply;
    };
    return until(attempt, `an answer to ${method} ${path}`, PATIENCE_MS);
  }

  credit(account, amount_usd) {
    return this.send('credit', 'POST', `/v1/accounts/${account}/credits`, { amount_usd });
  }

  /** A session with a few runs. */
  async converse(mostRuns) {
    const { below, pick } = this.dice;
    const user_id = pick([...ACCOUNTS, 'metered']);
    if (user_id !== 'metered' && below(6) === 0) await this.credit(user_id, '0.002');
    const run_defaults = { continuation: { overflow: pick(['trim', 'summarize']) } };
    const session = await this.send('session', 'POST', '/v1/sessions', { user_id, run_defaults });
    const runs = [];
    for (let left = 1 + below(mostRuns); left > 0; left--) {
      runs.push(this.#run(session, pick(KINDS)));
      // Some runs queue behind the one before.
      if (below(3) > 0) await runs.at(-1);
    }
    await Promise.all(runs);
  }

  async #run(session, kind) {
    const text = `${kind} ${this.name}-${this.#count}${kind === 'long' ? ' word'.repeat(1100) : ''}`;
    const content = [
      { type: 'text', text },
      ...(kind === 'image' ? [{ type: 'image', url: EXPIRED }] : []),
    ];
    const run = await this.send('run', 'POST', `/v1/sessions/${session.id}/runs`, {
      input: [{ role: 'user', content }],
      max_output_tokens: 100,
      ...(['approve', 'tool'].includes(kind) && { tools: [{ name: 'look' }] }),
      ...(kind === 'backend' && {
        tools: [{ name: 'look', webhook: this.history.webhook }],
        permission_mode: 'bypass_permissions',
      }),
      ...(kind === 'later' && { start_at: new Date(Date.now() + 1000).toISOString() }),
      ...(kind === 'approve' && {
        policy: { deny_tools: ['look'], on_violation: 'request_approval' },
      }),
    });
    if (!run.id) return;
    this.history.accepted += 1;
    const act = (what, path, body) => this.send(what, 'POST', `/v1/runs/${run.id}/${path}`, body);
    const steer = () =>
      this.send('steer', 'POST', `/v1/sessions/${session.id}/runs`, {
        input: `plain steered-${this.name}-${this.#count}`,
        on_busy: 'steer',
        max_output_tokens: 100,
      });
    const events = [];
    const done = new Set();
    const once = (name, work) => done.has(name) || (done.add(name), work());

    const watchOn = async () => {
      const gateway = this.dice.pick(this.cluster.of('stream-gateway'));
      const cursor = events.at(-1)?.cursor;
      // A viewer that has to act on an event hangs up after each.
      const limit = ACTING.includes(kind) ? 1 : 1 + this.dice.below(12);
      const { pathname, search } = new URL(run.stream_url);
      const viewer = await (
        await watch(gateway.url + pathname + search, {
          limit,
          headers: cursor ? { 'last-event-id': cursor } : {},
        })
      ).done;
      events.push(...viewer.events);
      if (![200, 204, 503].includes(viewer.response.status))
        this.history.commands.push({
          what: 'watch',
          path: pathname,
          status: viewer.response.status,
        });
      const has = (type) => events.find((event) => event.type === type);
      if (kind === 'cancel' && has('message.delta'))
        await once('cancel', () => act('cancel', 'cancel'));
      if (kind === 'steer' && has('message.delta')) await once('steer', steer);
      const { type, data: { call_id } = {} } = events.at(-1) ?? {};
      if (type === 'approval.requested')
        await once(`approve ${call_id}`, () =>
          act('approve', 'approvals', { call_id, decision: 'approve' }),
        );
      for (const { data } of events.filter((event) => event.type === 'tool.started'))
        if (kind === 'tool' || done.has(`approve ${data.call_id}`))
          await once(`result ${data.call_id}`, () =>
            act('result', 'tool-results', { call_id: data.call_id, output: 'seen' }),
          );
      return /^run\.(completed|failed|cancelled)$/.test(events.at(-1)?.type);
    };
    // A run that never ends is for the checker to report.
    await until(watchOn, 'the end of a run', PATIENCE_MS).catch(() => {});
    this.history.viewers.push({ runId: run.id, events });
  }
}
