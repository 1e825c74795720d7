import { signatureOf } from './strictness';

// Each encoder writes an answer in one protocol. `block` is { type: text | reasoning | tool, … }.

function anthropic(write, secret, usage) {
  const send = (type, fields = {}) => write(type, { type, ...fields });
  const input = () => ({
    input_tokens: usage.input,
    cache_read_input_tokens: usage.cacheRead,
    cache_creation_input_tokens: usage.cacheWrite,
  });
  return {
    begin: () =>
      send('message_start', {
        message: {
          id: 'msg_mock',
          role: 'assistant',
          content: [],
          usage: { ...input(), output_tokens: 1 },
        },
      }),
    open: ({ type, index, id, name }) =>
      send('content_block_start', {
        index,
        content_block: {
          text: { type, text: '' },
          reasoning: { type: 'thinking', thinking: '', signature: '' },
          tool: { type: 'tool_use', id, name, input: {} },
        }[type],
      }),
    delta: ({ type, index }, text) =>
      send('content_block_delta', {
        index,
        delta: {
          text: { type: 'text_delta', text },
          reasoning: { type: 'thinking_delta', thinking: text },
          tool: { type: 'input_json_delta', partial_json: text },
        }[type],
      }),
    close({ type, index, text }) {
      if (type === 'reasoning')
        send('content_block_delta', {
          index,
          delta: { type: 'signature_delta', signature: signatureOf(secret, text) },
        });
      send('content_block_stop', { index });
    },
    finish(stop) {
      const stop_reason = {
        end: 'end_turn',
        tool: 'tool_use',
        length: 'max_tokens',
        refusal: 'refusal',
      }[stop];
      send('message_delta', {
        delta: { stop_reason },
        usage: { ...input(), output_tokens: usage.output },
      });
      send('message_stop');
    },
    error: (message) => send('error', { error: { type: 'overloaded_error', message } }),
  };
}

function responses(write, secret, usage) {
  const send = (type, fields = {}) => write(type, { type, ...fields });
  const itemOf = ({ type, index, id, name, text }, done) =>
    ({
      text: {
        type: 'message',
        id: `msg_${index}`,
        role: 'assistant',
        content: done ? [{ type: 'output_text', text }] : [],
      },
      reasoning: {
        type,
        id: `rs_${index}`,
        summary: done ? [{ type: 'summary_text', text }] : [],
        encrypted_content: done ? signatureOf(secret, `rs_${index}`) : 'incomplete',
      },
      tool: {
        type: 'function_call',
        id: `fc_${index}`,
        call_id: id,
        name,
        arguments: done ? text : '',
      },
    })[type];
  const names = {
    text: 'output_text',
    reasoning: 'reasoning_summary_text',
    tool: 'function_call_arguments',
  };
  return {
    begin: () => send('response.created', { response: { id: 'resp_mock', status: 'in_progress' } }),
    open: (block) =>
      send('response.output_item.added', { output_index: block.index, item: itemOf(block, false) }),
    delta: ({ type, index }, delta) =>
      send(`response.${names[type]}.delta`, { output_index: index, delta }),
    close: (block) =>
      send('response.output_item.done', { output_index: block.index, item: itemOf(block, true) }),
    finish(stop) {
      const reason = { length: 'max_output_tokens', refusal: 'content_filter' }[stop];
      const status = reason ? 'incomplete' : 'completed';
      send(`response.${status}`, {
        response: {
          id: 'resp_mock',
          status,
          incomplete_details: reason ? { reason } : null,
          usage: {
            input_tokens: usage.input + usage.cacheRead + usage.cacheWrite,
            input_tokens_details: {
              cached_tokens: usage.cacheRead,
              cache_write_tokens: usage.cacheWrite,
            },
            output_tokens: usage.output,
          },
        },
      });
    },
    error: (message) =>
      send('response.failed', {
        response: { status: 'failed', error: { code: 'server_error', message } },
      }),
  };
}

function chat(write, _secret, usage, body) {
  const head = {
    id: 'chatcmpl-mock',
    object: 'chat.completion.chunk',
    created: 1,
    model: body.model,
  };
  const send = (delta, finish_reason = null) =>
    write(undefined, { ...head, choices: [{ index: 0, delta, finish_reason }] });
  let calls = -1;
  return {
    begin: () => send({ role: 'assistant', content: '' }),
    open({ type, id, name }) {
      if (type === 'tool')
        send({
          tool_calls: [
            {
              index: ++calls,
              id,
              type: 'function',
              function: { name, arguments: '' },
              ...(body.model.startsWith('gemini') && {
                extra_content: { google: { thought_signature: `signed-${id}` } },
              }),
            },
          ],
        });
    },
    delta: ({ type }, text) =>
      send(
        {
          text: { content: text },
          reasoning: { reasoning_content: text },
          tool: { tool_calls: [{ index: calls, function: { arguments: text } }] },
        }[type],
      ),
    close() {},
    finish(stop) {
      send(
        {},
        { end: 'stop', tool: 'tool_calls', length: 'length', refusal: 'content_filter' }[stop],
      );
      const prompt_tokens = usage.input + usage.cacheRead + usage.cacheWrite;
      const counts = {
        prompt_tokens,
        completion_tokens: usage.output,
        total_tokens: prompt_tokens + usage.output,
        prompt_tokens_details: {
          cached_tokens: usage.cacheRead,
          cache_write_tokens: usage.cacheWrite,
        },
      };
      if (body.stream_options?.include_usage)
        write(undefined, { ...head, choices: [], usage: counts });
      write(undefined, '[DONE]');
    },
    error: (message) => write(undefined, { error: { type: 'server_error', message } }),
  };
}

export const ENCODERS = { anthropic, openai: responses, 'openai-chat': chat };
