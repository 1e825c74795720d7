import { randomUUID } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { DefaultChatTransport, readUIMessageStream, validateUIMessages } from 'ai';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const system = useSystem(() => ({ routing: { min_backoff_ms: 1, max_backoff_ms: 1 } }));

const user = (text, id = randomUUID()) => ({ id, role: 'user', parts: [{ type: 'text', text }] });
const textOf = (message) =>
  message?.parts.map((part) => (part.type === 'text' ? part.text : '')).join('');
const toolOf = (message) => message.parts.find(({ toolCallId }) => toolCallId);
const answered = (message, change) => ({
  ...message,
  parts: message.parts.map((part) => (part.toolCallId ? { ...part, ...change } : part)),
});

function read(stream, message) {
  const view = { sees: (text) => until(() => textOf(view.message) === text, text) };
  view.done = (async () => {
    for await (const snapshot of readUIMessageStream({ stream, message, terminateOnError: true }))
      view.message = snapshot;
    return view.message;
  })();
  return view;
}

function newChat(body, key = system.api.key, chatId = `a/${randomUUID()}`) {
  const path = `/v1/ai-sdk/chat/${encodeURIComponent(chatId)}`;
  const transport = new DefaultChatTransport({
    api: `${system.runnel.info.gateway_url}/v1/ai-sdk/chat`,
    headers: { authorization: `Bearer ${key}` },
    body,
  });
  const open = async (messages, more) =>
    read(
      await transport.sendMessages({ chatId, messages, trigger: 'submit-message', ...more }),
      messages.at(-1).role === 'assistant' ? structuredClone(messages.at(-1)) : undefined,
    );
  return {
    chatId,
    open,
    send: async (...args) => (await open(...args)).done,
    resume: () => transport.reconnectToStream({ chatId }),
    stop: () => system.api.post(`${path}/cancel`),
    history: async () => validateUIMessages(await system.api.get(path)),
  };
}

async function held(chat, messages, more) {
  const pending = system.provider.next();
  const view = await chat.open(messages, more);
  const call = (await pending).text('So far');
  await view.sees('So far');
  return { view, call };
}
const lastTurns = () => system.provider.calls.at(-1).turns.map(([, text]) => text);

describe('a chat', () => {
  it('sends text and gets reasoning, keeps its history in its session, and takes a repeat once', async () => {
    const [chat, first, second] = [newChat({ system: 'Be brief' }), user('One'), user('Two')];
    system.provider.script((call) => call.reasoning('Hm').text('Yes').finish());
    const answer = await chat.send([first]);
    expect(answer.parts).toMatchObject([
      { type: 'step-start' },
      { type: 'reasoning', text: 'Hm', state: 'done' },
      { type: 'text', text: 'Yes', state: 'done' },
    ]);
    const answers = [
      await chat.send([first, answer, second]),
      await chat.send([first, answer, second]),
    ];
    expect([lastTurns(), system.provider.calls.length, system.provider.calls[0].system]).toEqual([
      ['One', 'Yes', 'Two'],
      2,
      'Be brief',
    ]);
    expect((await chat.history()).map((message) => [message.id, textOf(message)])).toEqual(
      [first, answer, second, answers[1]].map((message) => [message.id, textOf(message)]),
    );
  });

  it('takes in the history of a chat that began elsewhere, tools and images too', async () => {
    const earlier = {
      id: 'a',
      role: 'assistant',
      parts: [
        { type: 'step-start' },
        {
          type: 'tool-look',
          toolCallId: 'c',
          state: 'output-available',
          input: {},
          output: 'Seen',
        },
        { type: 'step-start' },
        { type: 'text', text: 'Old' },
      ],
    };
    const last = user('New');
    last.parts.push({ type: 'file', mediaType: 'image/png', url: 'data:image/png;base64,AAAA' });
    await newChat().send([user('First'), earlier, last]);
    expect([
      lastTurns(),
      system.provider.calls[0].results,
      JSON.stringify(system.provider.calls[0].body),
    ]).toEqual([['First', 'Old', 'New'], ['Seen'], expect.stringContaining('AAAA')]);
  });

  it('reconnects in mid-answer from the start of the message, and finds nothing when idle', async () => {
    const [chat, reload] = [newChat(), new AbortController()];
    expect(await chat.resume()).toBeNull();
    const { view, call } = await held(chat, [user('Hi')], { abortSignal: reload.signal });
    reload.abort();
    await view.done.catch(() => {});
    expect((await chat.history()).map(textOf)).toEqual(['Hi']);
    const again = read(await chat.resume());
    await again.sees('So far');
    call.text(', so good').finish();
    expect([textOf(await again.done), again.message.id, await chat.resume()]).toEqual([
      'So far, so good',
      view.message.id,
      null,
    ]);
  });

  it('resumes without an attempt that was discarded', async () => {
    const chat = newChat();
    const { view, call } = await held(chat, [user('Hi')]);
    const pending = system.provider.next();
    call.drop();
    const retry = (await pending).text('Anew');
    await view.sees('Anew');
    const again = read(await chat.resume());
    await again.sees('Anew');
    retry.finish();
    expect((await again.done).parts.map(({ type, text }) => [type, text])).toEqual(
      (await view.done).parts.map(({ type, text }) => [type, text]),
    );
  });

  it("is charged to its user's account, and refused without the credit", async () => {
    const { api } = system;
    const chat = newChat({ user_id: 'cy', model: 'gpt-4o' });
    await chat.send([user('Hi')]);
    expect((await api.get('/v1/accounts/cy/ledger')).data).toHaveLength(1);
    await api.post('/v1/accounts/cy/credits', { amount_usd: '0.000001' });
    await expect(chat.send([user('Again')])).rejects.toThrow('insufficient_credits');
  });

  it('refuses a file that is no image, PDF or text', async () => {
    const message = user('Read it');
    message.parts.push({
      type: 'file',
      mediaType: 'application/zip',
      url: 'http://127.0.0.1/a.zip',
    });
    await expect(newChat().send([message])).rejects.toThrow('mediaType');
  });

  it('stops, and keeps the text', async () => {
    const chat = newChat();
    const { view, call } = await held(chat, [user('Hi')]);
    expect(await chat.stop()).toEqual({ cancelled: [view.message.id] });
    await call.closed;
    expect([textOf(await view.done), (await chat.history()).map(textOf)]).toEqual([
      'So far',
      ['Hi', 'So far'],
    ]);
  });

  it('regenerates and edits, and what was replaced reaches no model', async () => {
    const [chat, one, two] = [newChat(), user('One'), user('Two')];
    const answer = await chat.send([one]);
    const old = await chat.send([one, answer, two]);
    for (let times = 0; times < 2; times++)
      expect((await chat.send([one, answer, two], { trigger: 'regenerate-message' })).id).not.toBe(
        old.id,
      );
    expect([lastTurns(), system.provider.calls.length]).toEqual([
      ['One', 'You said: One', 'Two'],
      4,
    ]);
    await chat.send([user('Edited', one.id)], { messageId: one.id });
    const transcript = await system.api.transcript({
      path: `/v1/sessions/${encodeURIComponent(chat.chatId)}`,
    });
    expect([lastTurns(), transcript.map(([, text]) => text)]).toEqual([
      ['Edited'],
      ['Edited', 'You said: Edited'],
    ]);
  });

  it('drops only the failed step at a failover, and reports a failure', async () => {
    const chat = newChat({ tools: [{ type: 'memory' }] });
    system.provider.script((call) => call.text('Kept. ').tool('recall', { query: 'x' }).finish());
    const pending = system.provider.next();
    const view = await chat.open([user('Hi')]);
    const call = (await pending).text('Lost');
    await view.sees('Kept. Lost');
    call.drop();
    const { parts } = await view.done;
    expect([textOf(view.message), parts.map(({ type }) => type)]).toEqual([
      'Kept. You said: Hi',
      ['step-start', 'text', 'tool-recall', 'step-start', 'text'],
    ]);
    expect(toolOf(view.message)).toMatchObject({
      state: 'output-available',
      providerExecuted: true,
    });

    system.provider.script((refused) => refused.refuse(400, 'Too long'));
    await expect(chat.send([user('Again')])).rejects.toThrow('Too long');
  });

  it("is closed to another user's token, and leaves the application's own fields alone", async () => {
    const [ann, bob] = await Promise.all(
      ['ann', 'bob'].map(
        async (user_id) => (await system.api.post('/v1/tokens', { user_id })).token,
      ),
    );
    const chat = newChat({}, ann);
    const { view, call } = await held(chat, [user('Mine')]);
    const intruder = newChat({}, bob, chat.chatId);
    expect(await intruder.resume()).toBeNull();
    await expect(intruder.send([user('Yours')])).rejects.toThrow('session_not_found');
    call.finish();
    await view.done;
    expect(textOf(await newChat({ selectedTab: 2, labels: 7 }).send([user('Hi')]))).toBe(
      'You said: Hi',
    );
    await expect(newChat({ max_steps: 'x' }).send([user('Hi')])).rejects.toThrow('max_steps');
  });
});

describe('a tool', () => {
  const tools = [{ name: 'look' }];
  const policy = { deny_tools: ['look'], on_violation: 'request_approval' };
  const begin = async (body) => {
    system.provider.script((call) => call.tool('look', { at: 'sky' }).finish());
    const [chat, question] = [newChat(body), user('Hi')];
    return {
      chat,
      waiting: await chat.send([question]),
      reply: (message, change) =>
        chat.send([question, answered(message, change)], { messageId: message.id }),
    };
  };

  it.each([
    [{ state: 'output-available', output: { blue: true } }, '{"blue":true}'],
    [{ state: 'output-error', errorText: 'Cloudy' }, 'Error: Cloudy'],
  ])("of the client's gives %j, and the same message goes on", async (result, seen) => {
    const { waiting, reply } = await begin({ tools });
    expect(toolOf(waiting)).toMatchObject({
      type: 'tool-look',
      state: 'input-available',
      input: { at: 'sky' },
      providerExecuted: false,
    });
    const done = await reply(waiting, result);
    expect([done.id, textOf(done), toolOf(done).state, system.provider.calls[1].results]).toEqual([
      waiting.id,
      'You said: Hi',
      result.state,
      [seen],
    ]);
  });

  it('waits for approval, also across a reload, and only then is given to the client', async () => {
    const { chat, waiting, reply } = await begin({ tools, policy });
    for (const message of [waiting, (await chat.history())[1]])
      expect(toolOf(message)).toMatchObject({ state: 'approval-requested', input: { at: 'sky' } });
    expect(toolOf((await reply(waiting, {})) ?? waiting).state).toBe('approval-requested');
    const approved = await reply(waiting, {
      state: 'approval-responded',
      approval: { ...toolOf(waiting).approval, approved: true },
    });
    expect(toolOf(approved).state).toBe('input-available');
    expect(textOf(await reply(approved, { state: 'output-available', output: 'Blue' }))).toBe(
      'You said: Hi',
    );
  });

  it('is denied, and the model is told why', async () => {
    const { waiting, reply } = await begin({ tools, policy });
    const denied = await reply(waiting, {
      state: 'approval-responded',
      approval: { ...toolOf(waiting).approval, approved: false, reason: 'Private' },
    });
    expect([toolOf(denied).state, system.provider.calls[1].results]).toEqual([
      'output-denied',
      [expect.stringContaining('Private')],
    ]);
  });

  it('that is never answered does not hold up the next message', async () => {
    const { chat } = await begin({ tools });
    expect(textOf(await chat.send([user('Never mind')]))).toBe('You said: Never mind');
  });
});
