// Each conversation is written out twice, in Runnel's terms and in the AI SDK's, so that no code of ours translates for the judge.
const text = (said) => ({ type: 'text', text: said });
const user = (...content) => ({ role: 'user', content });
const HI = user(text('Hi'));
const DATA = 'JVBERi0xLjc=';
const inputSchema = {
  type: 'object',
  properties: { city: { type: 'string' } },
  required: ['city'],
};
const TOOL = { name: 'weather', description: 'The weather', inputSchema };
const SDK_TOOL = { type: 'function', ...TOOL };
const SCHEMA = {
  type: 'object',
  properties: { age: { type: 'integer', minimum: 0 } },
  required: ['age'],
};

const both = (runnel, sdk) => () => ({
  runnel: { messages: [HI], ...runnel },
  sdk: { prompt: [HI], ...sdk },
});

const SIGNED = {
  anthropic: [{ signature: 'sig' }, { anthropic: { signature: 'sig' } }],
  openai: [
    {
      item: {
        type: 'reasoning',
        id: 'rs_1',
        summary: [{ type: 'summary_text', text: 'Hm' }],
        encrypted_content: 'sig',
      },
    },
    { openai: { itemId: 'rs_1', reasoningEncryptedContent: 'sig' } },
  ],
  'openai-chat': [{ field: 'reasoning_content' }, {}],
};

async function toolLoop(type, issuerAfter) {
  const [opaque, providerOptions] = SIGNED[type];
  const first = { tools: [TOOL], messages: [HI] };
  const call = { call_id: 'c', name: 'weather' };
  const sdkCall = { toolCallId: 'c', toolName: 'weather' };
  const input = { city: 'Oslo' };
  const extra_content = { google: { thought_signature: 'sig' } };
  return {
    runnel: {
      ...first,
      messages: [
        HI,
        {
          role: 'assistant',
          issuer: await issuerAfter(first),
          content: [
            { type: 'reasoning', text: 'Hm', opaque },
            text('Looking'),
            { type: 'tool_call', ...call, input, text: '', opaque: { extra_content } },
          ],
        },
        {
          role: 'tool',
          content: [{ type: 'tool_result', ...call, text: 'Rain', is_error: false }],
        },
      ],
    },
    sdk: {
      tools: [SDK_TOOL],
      prompt: [
        HI,
        {
          role: 'assistant',
          content: [
            { type: 'reasoning', text: 'Hm', providerOptions },
            text('Looking'),
            {
              type: 'tool-call',
              ...sdkCall,
              input,
              providerOptions: { google: { thoughtSignature: 'sig' } },
            },
          ],
        },
        {
          role: 'tool',
          content: [{ type: 'tool-result', ...sdkCall, output: { type: 'text', value: 'Rain' } }],
        },
      ],
    },
  };
}

const EARLIER = [HI, { role: 'assistant', content: [text('Hello')] }, HI];

export const CONVERSATIONS = {
  turns: both({ messages: EARLIER }, { prompt: EARLIER }),
  caching: both(
    { system: 'Be brief' },
    {
      prompt: [
        {
          role: 'system',
          content: 'Be brief',
          providerOptions: { anthropic: { cacheControl: { type: 'ephemeral' } } },
        },
        HI,
      ],
    },
  ),
  sampling: both(
    { temperature: 0.5, top_p: 0.9, stop: 'END', seed: 7 },
    { temperature: 0.5, topP: 0.9, stopSequences: ['END'], seed: 7 },
  ),
  thinking: both(
    { reasoning_effort: 'high', temperature: 0.5 },
    { reasoning: 'high', temperature: 0.5 },
  ),
  unthinking: both(
    { reasoning_effort: 'none', temperature: 0.5 },
    { reasoning: 'none', temperature: 0.5 },
  ),
  forced: both(
    { tools: [TOOL], tool_choice: { name: 'weather' } },
    { tools: [SDK_TOOL], toolChoice: { type: 'tool', toolName: 'weather' } },
  ),
  loop: toolLoop,
  images: both(
    {
      messages: [
        user(
          text('Look'),
          { type: 'image', media_type: 'image/png', data: DATA },
          { type: 'image', url: 'https://example.com/a.png' },
        ),
      ],
    },
    {
      prompt: [
        user(
          text('Look'),
          { type: 'file', mediaType: 'image/png', data: { type: 'data', data: DATA } },
          {
            type: 'file',
            mediaType: 'image/png',
            data: { type: 'url', url: new URL('https://example.com/a.png') },
          },
        ),
      ],
    },
  ),
  files: both(
    {
      messages: [
        user(text('Read'), {
          type: 'file',
          media_type: 'application/pdf',
          filename: 'a.pdf',
          data: DATA,
        }),
      ],
    },
    {
      prompt: [
        user(text('Read'), {
          type: 'file',
          mediaType: 'application/pdf',
          filename: 'a.pdf',
          data: { type: 'data', data: DATA },
        }),
      ],
    },
  ),
  schema: both({ responseSchema: SCHEMA }, { responseFormat: { type: 'json', schema: SCHEMA } }),
};
