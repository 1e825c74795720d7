import { randomUUID } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { RunnelChatTransport } from '@runnel/client';
import * as ai7 from 'ai';
import * as ai5 from 'ai5';
import * as ai6 from 'ai6';
import { watch } from '../support/api';
import { useSystem } from '../support/system';
import { startProxy } from '../support/tcp-proxy';
import { until } from '../support/until';
import { pageChatOf } from '../support/use-chat';

const system = useSystem(() => ({
  routing: { min_backoff_ms: 1, max_backoff_ms: 1 },
  executor: { checkpoint_ms: 600_000, drain_ms: 0 },
}));

it('shows a first word that was out before the gateway listened', async () => {
  const { nats_url } = system.runnel.info;
  const proxy = await startProxy(new URL(nats_url).port);
  const gateway = await system.runnel.serve('stream-gateway', {
    NATS_URL: proxy.reroute(nats_url),
  });
  const held = [];
  let hasAsked = false;
  proxy.up = (bytes) => {
    if (held.length > 0 || (hasAsked && bytes.includes('SUB '))) return void held.push(bytes);
    hasAsked ||= bytes.includes('"run.requested"');
    return bytes;
  };
  const chat = new (pageChatOf(ai7))(gateway.url, system.api.key);
  const pending = system.provider.next();
  const sent = chat.sendMessage({ text: 'Hi' });
  const call = (await pending).text('Half');
  const viewer = await watch(...system.runnel.watchSession({ path: `/v1/sessions/${chat.id}` }));
  await viewer.sees('Half');
  proxy.up = (bytes) => bytes;
  proxy.sendUp(Buffer.concat(held));
  await until(() => chat.texts.at(-1) === 'Half');
  call.finish();
  await sent;
  expect(chat.status).toBe('ready');
  viewer.close();
  await gateway.stop('SIGKILL');
  proxy.stop();
});

describe.each(
  [
    [5, ai5],
    [6, ai6],
    [7, ai7],
  ].flatMap((version) => ['stock', 'runnel'].map((kind) => [version[0], kind, version[1]])),
)('AI SDK %d with the %s transport', (sdkVersion, kind, ai) => {
  async function open(agent = {}, more = {}) {
    const [agent_id, user] = [randomUUID(), randomUUID()];
    await system.api.ok('PUT', `/v1/agents/${agent_id}`, agent);
    const api = await system.api.asUser(user, { strict: true, agents: [agent_id] });
    const { url, key } = api;
    const path = `/v1/ai-sdk/v${sdkVersion}/chat`;
    const body = { agent_id, theme: 'dark' };
    const transport =
      kind === 'stock'
        ? new ai.DefaultChatTransport({
            api: url + path,
            headers: { authorization: `Bearer ${key}` },
            body,
          })
        : new RunnelChatTransport({ url, key, body, sdkVersion, maxReconnects: 2 });
    const chat = new (pageChatOf(ai))(url, key, { transport, ...more });
    const history = async () => ai.validateUIMessages(await api.get(`${path}/${chat.id}`));
    const another = (options) => {
      const own = new RunnelChatTransport({ url, key, sdkVersion });
      return Object.assign(
        new (pageChatOf(ai))(url, key, { id: chat.id, transport: own, ...options }),
        { own },
      );
    };
    return Object.assign(chat, { user, history, another });
  }
  async function halfway(chat) {
    const pending = system.provider.next();
    const sent = chat.sendMessage({ text: 'Hi' });
    const call = (await pending).reasoning('Hm').text('Half');
    await until(() => chat.texts.at(-1) === 'HmHalf');
    return { call, sent };
  }
  const toolOf = ({ parts }) => parts.find(({ toolCallId }) => toolCallId);

  it('has three turns, and a history that the SDK takes', async () => {
    const chat = await open();
    for (const text of ['a', 'b', 'c']) await chat.sendMessage({ text });
    expect(chat.texts).toEqual(['a', 'b', 'c'].flatMap((text) => [text, `You said: ${text}`]));
    expect((await chat.history()).map(({ id }) => id)).toEqual(chat.messages.map(({ id }) => id));
  });

  it('ends a failover with only the new answer', async () => {
    const chat = await open();
    const { call, sent } = await halfway(chat);
    call.drop();
    await sent;
    if (sdkVersion < 7) {
      expect(chat.error.message).toMatch(/^answer_restarted/);
      chat.messages = await chat.history();
      await chat.resumeStream();
    }
    expect([chat.texts, system.provider.calls.length]).toEqual([['Hi', 'You said: Hi'], 2]);
  });

  it("stays open while the backend posts a tool's result", async () => {
    const chat = await open({ tools: [{ name: 'look' }] });
    system.provider.script((call) => call.tool('look').finish());
    const sent = chat.sendMessage({ text: 'Hi' });
    const { toolCallId } = await until(() => toolOf(chat.lastMessage));
    expect(chat.status).toBe('streaming');
    await system.api.post(`/v1/runs/${chat.lastMessage.id}/tool-results`, {
      call_id: toolCallId,
      output: 'Blue',
    });
    await sent;
    expect([toolOf(chat.lastMessage).output, chat.texts]).toEqual(['Blue', ['Hi', 'You said: Hi']]);
  });

  it("runs a tool of the page's own", async () => {
    const chat = await open(
      { tools: [{ name: 'look', answered_by: 'user' }] },
      {
        sendAutomaticallyWhen: ai.lastAssistantMessageIsCompleteWithToolCalls,
        onToolCall: ({ toolCall: { toolCallId } }) =>
          void chat.addToolOutput({ tool: 'look', toolCallId, output: 'Blue' }),
      },
    );
    system.provider.script((call) => call.tool('look').finish());
    await chat.sendMessage({ text: 'Hi' });
    await until(() => chat.status === 'ready' && chat.texts.at(-1) === 'You said: Hi');
    expect([chat.messages.length, system.provider.calls.at(-1).results]).toEqual([2, ['Blue']]);
  });

  if (kind === 'runnel')
    it("runs a page's tool in no tab that only follows, but in one that is opened later", async () => {
      const chat = await open({ tools: [{ name: 'look', answered_by: 'user' }] });
      await chat.sendMessage({ text: 'a' });
      const ran = [];
      const [follower, later] = ['follower', 'later'].map((name) =>
        chat.another({ onToolCall: () => void ran.push(name) }),
      );
      follower.messages = await follower.own.history(chat.id);
      const stop = follower.own.follow(chat.id, {
        setMessages: (messages) => (follower.messages = messages),
        resumeStream: follower.resumeStream,
      });
      const { call, sent } = await halfway(chat);
      await until(() => follower.texts.at(-1) === 'HmHalf');
      call.tool('look').finish();
      await sent;
      await until(() => follower.status === 'ready' && toolOf(follower.lastMessage));
      stop();
      later.messages = await later.own.history(chat.id);
      await later.resumeStream();
      expect([ran, later.texts]).toEqual([['later'], chat.texts]);
      await later.own.cancel(chat.id);
      expect(toolOf((await chat.history()).at(-1)).state).toBe('output-error');
    });

  it('reports a stream that a revoked token cuts short', async () => {
    const chat = await open();
    const { call, sent } = await halfway(chat);
    await system.api.ok('DELETE', `/v1/users/${chat.user}/tokens`);
    await sent;
    expect([chat.status, chat.error.message]).toEqual(['error', expect.stringMatching(/revoked/)]);
    call.finish();
  });
});
