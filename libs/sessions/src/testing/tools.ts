import { request } from './story';

const TOOLS = {
  ask: { runner: 'caller', effect: 'none', repeatable: false },
  read: { runner: 'workspace', effect: 'read', repeatable: true },
  write: { runner: 'workspace', effect: 'edit', repeatable: false },
  shell: { runner: 'workspace', effect: 'other', repeatable: false },
  agent: { runner: 'agent', effect: 'none', repeatable: true },
};

/** An answer that calls these tools. The first call of each has the tool's name for its id. */
export const calling = (...names) =>
  names.map((name) => ({ type: 'tool_call', call_id: name, name, text: '{}', input: {} }));

export function toolContext(story, more = {}) {
  return {
    tenantPolicies: [],
    mode: undefined,
    find: (name) => TOOLS[name] && { name, ...TOOLS[name] },
    inputFault: () => undefined,
    spawn(session, call) {
      const parent = [...session.runs.values()].find((run) => run.calls.get(call.id) === call);
      return request(
        `r${story.session.runs.size}`,
        {},
        { parent_run_id: parent.record.id, call_id: call.id },
      )(session);
    },
    ...more,
  };
}
