import { setTimeout as sleep } from 'node:timers/promises';
import { NO_USAGE, textOf, tokensIn, tokensInText } from '@runnel/contracts';
import type { Adapter, ModelRequest, ProviderDescriptor } from '../provider';

const NOTE = '(This is echo, the offline provider. Start Runnel with --model to use a real one.)';
const PAUSE_MS = 10;
/** A long input is sent in larger pieces, so that no answer takes more than a second or two. */
const MAX_PAUSES = 100;
const MAX_WORDS = 200_000;

/** `/name {json}` calls a tool that is offered. Other text after the name becomes the tool's first field. */
function commandIn(
  text: string,
  tools: ModelRequest['tools'] = [],
): { name: string; input: string } | undefined {
  const [start = '', name] = /^\/([\w-]+)(?:\s|$)/.exec(text) ?? [];
  const tool = tools.find((one) => one.name === name);
  if (!tool) return undefined;
  const rest = text.slice(start.length).trim();
  const [field] = Object.keys(tool.inputSchema.properties ?? {});
  return {
    name: tool.name,
    input: rest.startsWith('{') ? rest : JSON.stringify(field && rest ? { [field]: rest } : {}),
  };
}

/** Streams the input back and says what it is. It opens no connection. */
const echo: Adapter = async (_config, request, answer, options) => {
  const last = request.messages.at(-1)?.content ?? [];
  const history = tokensIn(request.messages.flatMap((message) => message.content));
  const input_tokens = tokensInText(request.system ?? '') + history;
  const results = last.flatMap((part) =>
    part.type === 'tool_result' ? `The tool gave: ${part.text}` : [],
  );
  const command = commandIn(textOf(last), request.tools);
  if (command) {
    const call = answer.open('tool_call');
    Object.assign(call.part, { call_id: 'call_echo', name: command.name });
    answer.append(call, command.input);
    answer.usage = { ...NO_USAGE, input_tokens, output_tokens: tokensInText(command.input) };
    return { stopReason: 'tool_use' };
  }
  const input = textOf(last) || results.join('\n');
  const words = `${input}\n\n${NOTE}`.split(
    /(?<=\s)(?=\S)/,
    Math.min(request.maxOutputTokens, MAX_WORDS) + 1,
  );
  const kept = words.slice(0, Math.min(request.maxOutputTokens, MAX_WORDS));
  const perPause = Math.ceil(kept.length / MAX_PAUSES);
  const text = answer.open('text');
  for (let start = 0; start < kept.length; start += perPause) {
    if (start > 0) await sleep(PAUSE_MS);
    options.signal.throwIfAborted();
    answer.append(text, kept.slice(start, start + perPause).join(''));
    options.onProgress();
  }
  answer.usage = { ...NO_USAGE, input_tokens, output_tokens: kept.length };
  return { stopReason: kept.length < words.length ? 'max_tokens' : 'end_turn' };
};

export const ECHO: ProviderDescriptor = {
  vendor: null,
  isCommonProtocol: false,
  defaultModel: 'echo',
  telemetryName: 'echo',
  minOutputTokens: 1,
  call: echo,
  checkAccess: () => Promise.resolve(false),
  fromEnvironment: () => ({}),
  priceList: null,
};
