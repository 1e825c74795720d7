import { BODY, each, filled, keyed, objects, storedObjects, texts, times } from './shapes';

const user = (content) => ({ role: 'user', content });
const call = (at, text) => ({ type: 'tool_call', call_id: `c${at}`, name: 'a', text });
const hi = (fields) => ({ input: 'Hi', ...fields });
const image = (bytes) => ({
  type: 'image',
  media_type: 'image/png',
  data: 'AAAA'.repeat(bytes / 4),
});
const schemaTools = (tools, fields) =>
  times(tools, (at) => ({
    name: `t${at}`,
    input_schema: {
      title: `${Math.random()}`,
      properties: keyed(fields, () => ({ type: 'string' })),
    },
  }));
const stars = (at) => `*${'a*'.repeat(58)}${at}*`;
const policies = () =>
  times(32, (policy) => ({
    on_violation: 'request_approval',
    deny_tools: times(256, (at) => (at < 16 ? stars(policy * 16 + at) : `${at}`.padEnd(128, 'n'))),
    allow_tools: times(256, (at) => `${at}`.padEnd(128, 'n')),
  }));

const INPUTS = [
  ...each(texts(), (text) => text),
  [
    'many messages',
    () => times(10_000, () => user(times(5, () => ({ type: 'text', text: 'a'.repeat(250) })))),
  ],
  [
    'many calls',
    () =>
      times(80, (step) => [
        { role: 'assistant', content: times(256, (at) => call(step * 256 + at, '{"a":')) },
        user(
          times(256, (at) => ({ type: 'tool_result', call_id: `c${step * 256 + at}`, text: 'a' })),
        ),
      ]).flat(),
  ],
  [
    'nested arguments',
    () => [
      {
        role: 'assistant',
        content: times(2, (at) =>
          call(at, JSON.stringify(objects(99_000, BODY / 3)[at ? 'wide rows' : 'many values']())),
        ),
      },
      user('Hi'),
    ],
  ],
  [
    'too many arguments',
    () => [
      { role: 'assistant', content: [call(0, `{"a":[${filled('{},', BODY - 100)}{}]}`)] },
      user('Hi'),
    ],
  ],
  ['one image', () => [user([image(BODY)])]],
  ['many images', () => [user(times(62, () => image(262_000)))]],
  ['many bad parts', () => times(700, () => user(times(256, () => 1)))],
  [
    'many bad images',
    () => times(250, () => user(times(256, () => ({ type: 'image', url: 'no' })))),
  ],
];

const OPTIONS = [
  ...each(texts(), (system) => ({ system })),
  ...each(objects(), (response_schema) => ({ response_schema })),
  ...each(objects(19_900), (provider_options) => ({ provider_options })),
  ['128 tools of 400 fields', () => ({ tools: schemaTools(128, 400) })],
  ['one tool of 19,000 fields', () => ({ tools: schemaTools(1, 19_000) })],
  ['many bad names', () => ({ policy: { deny_tools: times(199_000, () => '') } })],
  [
    'patterns and tools',
    () => ({
      policies: policies(),
      tools: times(128, (at) => ({ name: `${at}`.padStart(64, 'a') })),
    }),
  ],
  ['a loop', () => ({ prompt: { id: 'loop', variables: { n: 60_000_000 } } })],
  ['a loop that fits', () => ({ prompt: { id: 'loop', variables: { n: 3_900_000 } } })],
  ...each(objects(), (variables) => ({ prompt: { id: 'plain', variables } })),
];

const METADATA = each(storedObjects(), (metadata) => ({ metadata }));
const SETTINGS = [
  ...METADATA,
  ...each(objects(19_900), (context) => ({ context })),
  ...each(objects(), (response_schema) => ({ run_defaults: { response_schema } })),
];
const MEMORIES = [
  ...each(
    {
      ...texts(240_000),
      unfolding: () => filled('\ufdfa', 240_000),
      'distinct pairs': () =>
        times(80_000, (at) => String.fromCodePoint(0x4e00 + ((at * at + at * 7) % 20_011))).join(
          '',
        ),
    },
    (content) => ({ content }),
  ),
  ...each(objects(), (content) => ({ content })),
];
const as = (cases, place) => cases.map(([name, make]) => [name, () => place(make())]);
const RUNTIME = [
  ...each(storedObjects(), (notes) => ({ provider_config: { api_key: 'none', notes } })),
  [
    'the most secrets',
    () => ({ provider_config: { secrets: keyed(256, () => 'a'.repeat(8000)) } }),
  ],
  ['too many secrets', () => ({ provider_config: { secrets: keyed(19_900, () => 'a') } })],
  ...each(texts(), (system) => ({ system })),
  ['tools', () => ({ tools: schemaTools(128, 100) })],
];

/** What each operation is sent, beside the junk that every one gets. */
export const CASES = {
  RunOnce: [
    ...as(INPUTS, (input) => ({ input })),
    ...as(OPTIONS, hi),
    ...as(METADATA, hi),
    ['labels', () => hi({ labels: keyed(19_900, () => 'a'.repeat(90)) })],
    ...each(texts(), (input) => ({ input, provider: 'claude' })),
    ['a recall', () => ({ input: filled('語a ', BODY), memory: { recall: true } })],
  ],
  StartRun: [...as(INPUTS.slice(1, 7), (input) => ({ input })), ['a huge session', () => hi()]],
  ResumeRun: as(INPUTS.slice(1, 7), (messages) => ({ messages })),
  UpdateRun: METADATA,
  SubmitToolResult: [
    ...each(objects(), (output) => ({ call_id: 'c', output })),
    ...each(objects(), (error) => ({ call_id: 'c', error })),
  ],
  CancelForApproval: each(objects(), (tool_input) => ({ tool_name: 'a', tool_input })),
  CreateSession: SETTINGS,
  UpdateSession: SETTINGS,
  ForkSession: METADATA,
  FailSession: each(texts(), (message) => ({ error: { code: 'a', message } })),
  UpdateRuntime: RUNTIME,
  ControlSession: as(RUNTIME, (params) => ({ method: 'set_config', params })),
  ValidateProvider: RUNTIME.slice(0, 10),
  PutAgent: OPTIONS.filter(([name]) => /escapes|rows|shapes|tools/.test(name)),
  PutPrompt: [
    ['many tags', () => ({ template: filled('{{a}}', 1_000_000) })],
    ['deep tags', () => ({ template: filled('{% if a %}', 1_000_000) })],
  ],
  UpdateSettings: [
    ['patterns', () => ({ policies: policies() })],
    ['none', () => ({ policies: [] })],
  ],
  UploadFile: each(texts(BODY * 0.74), (text) => ({
    filename: 'a.txt',
    data: Buffer.from(text).toString('base64'),
  })),
  CreateMemory: MEMORIES,
  UpdateMemory: MEMORIES,
  ListMemories: [['a long query', () => ({ query: filled('a1 ', 8000) })]],
};

const message = (parts) => ({ id: `${Math.random()}`, role: 'user', parts });

/** The routes of other clients' protocols. */
export const OTHER_CASES = {
  '/v1/responses': [
    ...each(texts(), (input) => ({ input })),
    ...each(texts(), (instructions) => hi({ instructions, stream: true })),
    [
      'many items',
      () => ({
        input: times(9000, () => user(times(6, () => ({ type: 'input_text', text: 'a' })))),
      }),
    ],
    ['many bad items', () => ({ input: times(199_000, () => 1) })],
    ...each(objects(), (schema) => hi({ text: { format: { type: 'json_schema', schema } } })),
    ['metadata', () => hi({ metadata: keyed(19_900, () => 'a'.repeat(90)) })],
  ],
  '/v1/conversations': [
    ...each(texts(), (content) => ({ items: [user(content)] })),
    ['metadata', () => ({ metadata: keyed(19_900, () => 'a'.repeat(90)) })],
  ],
  '/v1/ai-sdk/chat': as(
    [
      ...each(texts(), (text) => [message([{ type: 'text', text }])]),
      [
        'many messages',
        () => times(10_000, () => message(times(5, () => ({ type: 'text', text: 'a' })))),
      ],
      ['many steps', () => [message(times(99_000, () => ({ type: 'step-start' })))]],
      ...each(objects(), (output) => [
        {
          id: 'a',
          role: 'assistant',
          parts: [{ type: 'tool-a', toolCallId: 'c', state: 'output-available', output }],
        },
        message([{ type: 'text', text: 'Hi' }]),
      ]),
    ],
    (messages) => ({ id: `${Math.random()}`, messages }),
  ),
  '/console/sign-in': [],
};

/** Every route that takes a body is sent these, which it has to read before it can refuse them. */
export const JUNK = [
  ['unknown keys', objects()['many keys']],
  ['unknown rows', objects()['wide rows']],
];
