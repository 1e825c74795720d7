import { randomUUID } from 'node:crypto';
import * as ai from 'ai';

/** The class behind `useChat` in one version of the SDK, with its state in plain fields. `key` may be a function. */
export const pageChatOf = ({ AbstractChat, DefaultChatTransport }) =>
  class extends AbstractChat {
    constructor(url, key, { id = randomUUID(), messages = [], body, fetch, ...more } = {}) {
      const state = {
        status: 'ready',
        messages,
        pushMessage: (message) => state.messages.push(message),
        popMessage: () => state.messages.pop(),
        replaceMessage: (at, message) => (state.messages[at] = structuredClone(message)),
        snapshot: (value) => structuredClone(value),
      };
      const headers = () => ({
        authorization: `Bearer ${typeof key === 'function' ? key() : key}`,
      });
      super({
        id,
        state,
        transport: new DefaultChatTransport({ api: `${url}/v1/ai-sdk/chat`, headers, body, fetch }),
        ...more,
      });
    }

    get texts() {
      return this.messages.map(({ parts }) => parts.map((part) => part.text ?? '').join(''));
    }
  };

export const PageChat = pageChatOf(ai);
