import { NO_USAGE, ownedId } from '@runnel/contracts';
import { claimRun, concludeRun, storeAnswer } from '../domain/runs/executor-deciders';
import { requestRun } from '../domain/runs/run-deciders';
import { initialSession } from '../domain/sessions/session';
import { createSession } from '../domain/sessions/session-deciders';
import { applyToSession } from '../domain/sessions/session-fold';

export const AGENT = {
  id: 'default',
  version: 0,
  description: null,
  options: {},
  updated_at: null,
};
export const runId = (name) => ownedId('run', name.padEnd(16, '-'), 's');
export const said = (text) => [{ role: 'user', content: [{ type: 'text', text }] }];

/** A session's past, told through its deciders: the "given" of a test. Runs go by short names. */
export class Story {
  session = initialSession('s');
  events = [];

  constructor(settings = {}) {
    if (settings) this.do((session) => createSession(session, settings));
  }

  append(decided) {
    for (const event of decided) {
      const sequence = this.events.length + 1;
      const time = new Date(sequence * 1000).toISOString();
      this.events.push({
        id: `e${sequence}`,
        version: 1,
        time,
        tenant: 't',
        session_id: 's',
        sequence,
        ...event,
      });
      applyToSession(this.session, this.events.at(-1));
    }
    return this;
  }

  do(decide) {
    return this.append(decide(this.session));
  }

  /** The types of the events that a command gives, or the code of its refusal. */
  when(decide) {
    try {
      return decide(this.session).map((event) => event.type);
    } catch (error) {
      if (!error.code) throw error;
      return error.code;
    }
  }

  run(name) {
    return this.session.runs.get(runId(name));
  }

  lease(name) {
    return { runId: runId(name), claim: this.run(name).leaseholder?.claim ?? 0 };
  }

  request(name, options = {}, more = {}) {
    return this.do(request(name, options, more));
  }

  claim(name, more = {}) {
    return this.do(claim(name, more));
  }

  answer(name, text = `answer ${name}`, more = {}) {
    return this.do((session) =>
      storeAnswer(session, this.lease(name), this.message(name, text, more)),
    );
  }

  message(name, text, more = {}) {
    const content = typeof text === 'string' ? [{ type: 'text', text }] : text;
    const usage = { ...NO_USAGE, input_tokens: 2, output_tokens: 3 };
    return {
      message_id: this.run(name).draft?.messageId ?? 'none',
      content,
      partial: false,
      usage,
      stop_reason: 'end_turn',
      ...more,
    };
  }

  complete(name) {
    return this.do((session) => concludeRun(session, this.lease(name)));
  }

  turn(name, options = {}) {
    return this.request(name, options).claim(name).answer(name).complete(name);
  }
}

export function request(name, options = {}, more = {}) {
  const data = {
    input: said(name),
    options,
    agent_id: 'default',
    agent_version: 0,
    start: true,
    labels: {},
    metadata: {},
    ...more,
  };
  return (session) =>
    requestRun(session, { runId: runId(name), data, bounds: { child_depth: 2, live_children: 5 } });
}

export function claim(name, more = {}) {
  return (session) => {
    const sequence = session.runs.get(runId(name)).enabledBy ?? 0;
    return claimRun(session, {
      runId: runId(name),
      sequence,
      delivery: 1,
      provider: 'p',
      model: 'm',
      maxCrashes: 3,
      ...more,
    });
  };
}
