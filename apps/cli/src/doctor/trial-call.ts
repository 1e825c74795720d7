import {
  addCost,
  addUsage,
  estimateUsage,
  formatUsd,
  messageOf,
  NO_USAGE,
  textOf,
  tokensInPrompt,
  type Config,
  type LanguageModel,
  type Part,
  type ProviderConfig,
} from '@runnel/contracts';
import {
  Answer,
  blameFor,
  callModel,
  priceCall,
  ProviderError,
  type Blame,
  type HistoryMessage,
  type ModelRequest,
} from '@runnel/providers';
import { failed, ok, type Finding } from './checks';

const TIMEOUT_MS = 120_000;
/** Room for a model that thinks whether or not it is asked to. */
const MAX_OUTPUT_TOKENS = 2048;
const WORD = 'marmalade';

const REQUEST = {
  system: 'You are testing a connection. Be brief.',
  tools: [
    {
      name: 'get_word',
      description: 'Gives the word of the day.',
      inputSchema: { type: 'object', properties: {} },
    },
  ],
};

const CURES: Partial<Record<Blame['code'], string>> = {
  provider_auth_failed: 'check its api_key, or its other credentials',
  provider_quota_exceeded: "add credit, or raise the account's limit",
  provider_unreachable: 'check its base_url, that it is running, and any HTTPS_PROXY',
  provider_rate_limited: 'try again in a minute',
};

/** Asks a provider for a tool call, answers it, and checks that the answer was read. This costs money. */
export async function tryProvider(
  config: Config,
  id: string,
  provider: ProviderConfig,
  languageModel?: LanguageModel,
): Promise<Finding> {
  const check = `call ${id}`;
  const { model = '' } = provider;
  const messages: HistoryMessage[] = [
    {
      role: 'user',
      content: [{ type: 'text', text: 'Call get_word, and then tell me the word.' }],
    },
  ];
  const maxOutputTokens = Math.min(
    MAX_OUTPUT_TOKENS,
    provider.max_output_tokens ?? Infinity,
    Math.ceil((provider.context_window ?? Infinity) / 4),
  );
  const request: ModelRequest = {
    ...provider.defaults,
    tool_choice: undefined,
    ...REQUEST,
    model,
    messages,
    maxOutputTokens,
  };
  let usage = NO_USAGE;
  let cost: string | null = formatUsd(0n);
  const spent = (): string =>
    `${usage.input_tokens} tokens in and ${usage.output_tokens} out, ${cost === null ? 'at an unknown price' : `$${cost}`}`;
  const ask = async (): Promise<Part[]> => {
    const answer = new Answer(() => undefined);
    const options = {
      signal: AbortSignal.timeout(TIMEOUT_MS),
      maxBytes: config.limits.answer_bytes,
      onProgress: () => undefined,
      languageModel,
    };
    await callModel(provider, request, answer, options);
    const { serviceTier, statedCostUsd, issuer } = answer;
    const used =
      answer.usage ??
      estimateUsage(tokensInPrompt(REQUEST.system, [REQUEST.tools], messages), answer.content());
    usage = addUsage(usage, used);
    cost = addCost(
      cost,
      priceCall(config, {
        provider: id,
        model,
        usage: used,
        onOwnKey: false,
        serviceTier,
        statedCostUsd,
      }).cost_usd,
    );
    messages.push({ role: 'assistant', content: answer.content(), issuer });
    return answer.content();
  };

  try {
    const calls = (await ask()).filter((part) => part.type === 'tool_call');
    if (calls.length === 0)
      return failed(
        check,
        `${model} answered, but did not call the tool; ${spent()}`,
        'choose a model that can call tools, if your runs need them',
      );
    messages.push({
      role: 'tool',
      content: calls.map(({ call_id, name }) => ({
        type: 'tool_result',
        call_id,
        name,
        text: WORD,
        is_error: false,
      })),
    });
    if (
      textOf(await ask())
        .toLowerCase()
        .includes(WORD)
    )
      return ok(check, `${model} made a tool round trip; ${spent()}`);
    return failed(
      check,
      `${model} called the tool, but did not repeat its result; ${spent()}`,
      "check that the server passes tools' results on",
    );
  } catch (error) {
    const step = messages.length > 1 ? "sending the tool's result" : 'the first request';
    const code =
      error instanceof ProviderError
        ? blameFor(error, { request, isNamedModel: false, isImpatient: false }).code
        : 'provider_timeout';
    return failed(
      check,
      `${step} failed with ${code}: ${messageOf(error).replace(/\.$/, '')}; ${spent()}`,
      CURES[code] ?? `check the type, base_url and model of providers.${id}`,
    );
  }
}
