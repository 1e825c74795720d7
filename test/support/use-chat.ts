import { randomUUID } from 'node:crypto';
import { AbstractChat, DefaultChatTransport } from 'ai';

/** The class behind `useChat`, with its state in plain fields. `key` may be a function. */
export class PageChat extends AbstractChat {
  constructor(url, key, { id = randomUUID(), messages = [], body, fetch } = {}) {
    const state = {
      status: 'ready',
      messages,
      pushMessage: (message) => state.messages.push(message),
      popMessage: () => state.messages.pop(),
      replaceMessage: (at, message) => (state.messages[at] = structuredClone(message)),
      snapshot: (value) => structuredClone(value),
    };
    const headers = () => ({ authorization: `Bearer ${typeof key === 'function' ? key() : key}` });
    super({
      id,
      state,
      transport: new DefaultChatTransport({ api: `${url}/v1/ai-sdk/chat`, headers, body, fetch }),
    });
  }

  get texts() {
    return this.messages.map(({ parts }) => parts.map((part) => part.text ?? '').join(''));
  }
}
