/* global document, location, URLSearchParams, window */
import { useChat } from '@ai-sdk/react';
import { DefaultChatTransport } from 'ai';
import { createElement as h, useEffect } from 'react';
import { createRoot } from 'react-dom/client';
import { RunnelChatTransport } from '@runnel/client';

// The page that docs/use-chat.md describes, with either transport.

const { id, url, kind } = Object.fromEntries(new URLSearchParams(location.search));
const key = async () => (await fetch(`/token?id=${id}`)).text();
const api = `${url}/v1/ai-sdk/chat`;
const headers = async () => ({ authorization: `Bearer ${await key()}` });

const isStock = kind === 'stock';
const transport = isStock
  ? new DefaultChatTransport({ api, headers })
  : new RunnelChatTransport({ url, key });
const load = async () =>
  isStock
    ? (await (await fetch(`${api}/${id}`, { headers: await headers() })).json()).messages
    : transport.history(id);
const history = await load();

function Chat() {
  const chat = useChat({ id, transport, messages: history, resume: true });
  const { messages, status, error, setMessages, resumeStream } = chat;
  useEffect(
    () => (isStock ? undefined : transport.follow(id, { setMessages, resumeStream })),
    [setMessages, resumeStream],
  );
  async function catchUp() {
    setMessages(await load());
    chat.clearError();
    await resumeStream();
  }
  window.chat = { ...chat, catchUp };
  return h(
    'main',
    { 'data-status': status, 'data-error': error?.message },
    messages.map(({ id, parts }) =>
      h(
        'article',
        { key: id },
        parts.map((part, key) =>
          part.mediaType?.startsWith('image') ? h('img', { key, src: part.url }) : part.text,
        ),
      ),
    ),
  );
}
createRoot(document.body.appendChild(document.createElement('div'))).render(h(Chat));
