import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { sse, useReplay } from './testing/replay';

// Streams recorded from real providers: <protocol>/<name>.jsonl, each with a <name>.expected.json.
const FOLDER = process.env.RUNNEL_RECORDINGS;
const TYPES = {
  'anthropic-messages': 'anthropic',
  'openai-responses': 'openai',
  'openai-chat': 'openai-chat',
};
const STOPS = {
  end_turn: 'end_turn',
  stop: 'end_turn',
  completed: 'end_turn',
  max_tokens: 'max_tokens',
  length: 'max_tokens',
  incomplete: 'max_tokens',
  tool_use: 'tool_use',
  tool_calls: 'tool_use',
  refusal: 'refusal',
};

function expectedStop({ stop, refusal, toolCalls }) {
  if (refusal) return 'refusal';
  return stop === 'completed' && toolCalls.length > 0 ? 'tool_use' : (STOPS[stop] ?? 'unknown');
}

/** Input, output, cache read, cache write and reasoning, worked out from the vendor's own figures. */
const COUNTS = {
  anthropic: ({
    input_tokens,
    cache_read_input_tokens: read = 0,
    cache_creation_input_tokens: written = 0,
    ...usage
  }) => [
    input_tokens + read + written,
    usage.output_tokens,
    read,
    written,
    usage.output_tokens_details?.thinking_tokens,
  ],
  openai: (usage) => [
    usage.input_tokens,
    usage.output_tokens,
    usage.input_tokens_details?.cached_tokens,
    usage.input_tokens_details?.cache_write_tokens,
    usage.output_tokens_details?.reasoning_tokens,
  ],
  'openai-chat': (usage) => [
    usage.prompt_tokens,
    usage.total_tokens - usage.prompt_tokens,
    usage.prompt_tokens_details?.cached_tokens,
    0,
    usage.completion_tokens_details?.reasoning_tokens,
  ],
};

if (!FOLDER)
  it.skip('replays recorded streams, when RUNNEL_RECORDINGS names a folder of them', () => {});

describe.each(FOLDER ? Object.entries(TYPES) : [['', '']])('recordings of %s', (protocol, type) => {
  if (!FOLDER) return;
  const call = useReplay();
  const names = readdirSync(join(FOLDER, protocol)).filter((name) => name.endsWith('.jsonl'));
  const read = (name) => readFileSync(join(FOLDER, protocol, name), 'utf8');

  it.each(names)('%s', async (name) => {
    const expected = JSON.parse(read(name.replace('.jsonl', '.expected.json')));
    const result = await call(type, sse(type, read(name).trim().split('\n')));

    expect(result).toMatchObject({
      text: expected.text,
      reasoning: expected.reasoning,
      refusal: expected.refusal ?? '',
    });
    expect(result.streamed).toMatchObject({ text: expected.text, reasoning: expected.reasoning });
    expect(
      result.calls.map(({ call_id: id, name, input, text }) => ({
        id,
        name,
        input,
        ...(!input && { rawArguments: text }),
      })),
    ).toEqual(expected.toolCalls);
    if (expected.error) expect(result.error.message).toContain(expected.error.message);
    else
      expect([result.error, result.stopReason, result.rawStopReason]).toEqual([
        undefined,
        expectedStop(expected),
        expected.incompleteReason ?? expected.stop ?? undefined,
      ]);

    const usage = expected.error ? expected.seenBeforeThrow.usage : expected.usage;
    const { input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens } =
      result.usage ?? {};
    expect(
      result.usage && [
        input_tokens,
        output_tokens,
        cache_read_tokens,
        cache_write_tokens,
        reasoning_tokens,
      ],
    ).toEqual(usage ? COUNTS[type](usage).map((n) => n ?? 0) : undefined);
  });
});
