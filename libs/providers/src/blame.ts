import type { ModelRequest } from './provider';
import type { ProviderError, ProviderErrorCode } from './provider-error';

export interface Blame {
  /** `request`: no retry of the same would help. `caller`: a retry may, but the provider did no wrong. */
  fault: 'request' | 'caller' | 'provider';
  code: ProviderErrorCode | 'context_window_exceeded';
  /** What in the request may be the cause. A provider's `failure` or `outage` can have one too, if it keeps coming. */
  cause?: 'window' | 'size' | 'output' | 'unknown' | 'failure' | 'outage';
  /** The limit that the provider states, in tokens. */
  limit?: number;
}

/** What is known of the call that failed. */
export interface FailedCall {
  request: ModelRequest;
  /** The caller named a model that the operator has not configured. */
  isNamedModel: boolean;
  /** The caller's time-outs are shorter than the operator's. */
  isImpatient: boolean;
}

interface Evidence extends FailedCall, Pick<ProviderError, 'code' | 'status' | 'names'> {
  /** Whether the provider says this in its own words. Those that it quotes from the caller prove nothing. */
  says: (phrases: RegExp[]) => boolean;
  /** The number in the first of these that the provider says. */
  number: (phrases: RegExp[]) => number | undefined;
}

const WINDOW = [
  /prompt is too long: \d+ tokens > (\d+)/i,
  /exceed context limit: \d+ \+ \d+ > (\d+)/i,
  /maximum context length is (?:only )?(\d+)/i,
  /maximum prompt length is (\d+)/i,
  /maximum number of tokens allowed \((\d+)\)/i,
  /model with (\d+) maximum context length/i,
  /configured limit of (\d+) tokens/i,
  /context (?:size|window|length) (?:of |is |\()(\d+)/i,
  /prompt token count of \d+ exceeds the limit of (\d+)/i,
  /exceeded model token limit: (\d+)/i,
  /`inputs` tokens \+ `max_new_tokens` must be <= (\d+)/i,
  /(?:prompt|input) (?:is )?too long/i,
  /(?:greater|longer) than the (?:model's )?context length/i,
  /context window exceeds limit/i,
  /exceeds? (?:the |its )?(?:model's )?(?:available |maximum )?context (?:window|size|length)/i,
  /reduce the length of the messages/i,
];
const OUTPUT = [
  /> (\d+), which is the maximum allowed number of output/i,
  /supports at most (\d+) (?:completion|output) tokens/i,
];
const RATE = [
  /request too large .{0,200}?tokens per min.{0,20}?limit:? (\d+)/i,
  /request too large/i,
];
/** Anthropic reports an empty balance and a spend limit as a 400 with no code of its own. */
const SPENT = [/credit balance is too low/i, /reached your specified .{0,40}usage limits/i];
const MODERATION = [/input was flagged/i, /requires moderation/i];
const BAD_KEY = [/API key not valid/i, /pass a valid API key/i];
const IMAGE = [
  /(?:could not|unable to|failed to) (?:process|download|decode|load|fetch) (?:the |input )?(?:image|file)/i,
  /(?:error|timeout) while downloading/i,
  /invalid image/i,
];
const IMAGE_NAMES =
  /^(invalid_image|image_|invalid_base64_image|unsupported_image|empty_image|failed_to_download_image)/;

/** A text can bring these about too, as when a filter drops the connection. */
const MID_ANSWER: ProviderErrorCode[] = [
  'provider_error',
  'provider_timeout',
  'provider_stream_cut',
  'provider_bad_response',
];

const rejected = (cause: Blame['cause'], limit?: number): Blame => ({
  fault: 'request',
  code: cause === 'window' ? 'context_window_exceeded' : 'provider_rejected_request',
  cause,
  limit,
});

/** The first rule that applies decides. */
const RULES: ((evidence: Evidence) => Blame | false)[] = [
  ({ says }) => says(SPENT) && { fault: 'provider', code: 'provider_quota_exceeded' },
  ({ says }) => says(BAD_KEY) && { fault: 'provider', code: 'provider_auth_failed' },
  // The model got a tool call wrong, and may well get it right the next time.
  ({ code, names }) => names.includes('tool_use_failed') && { fault: 'caller', code },
  // A request that can never succeed is its own fault, whatever the status.
  ({ says, number }) => says(RATE) && rejected('size', number(RATE)),
  ({ says, number }) => says(OUTPUT) && rejected('output', number(OUTPUT)),
  ({ says, number, names }) =>
    (names.includes('context_length_exceeded') || says(WINDOW)) &&
    rejected('window', number(WINDOW)),
  ({ status, names }) =>
    (status === 413 || names.includes('request_too_large')) && rejected('size'),
  ({ says, names }) =>
    (names.some((name) => IMAGE_NAMES.test(name)) || says(IMAGE)) && rejected('unknown'),
  ({ says, status }) => status === 403 && says(MODERATION) && rejected('unknown'),
  // Nothing in the prompt can make up for a model that is not there.
  ({ status, isNamedModel }) =>
    (status === 403 || status === 404) && isNamedModel && rejected(undefined),
  ({ code }) => code === 'provider_rejected_request' && rejected('unknown'),
  ({ code, status, isImpatient }) =>
    code === 'provider_timeout' && !status && isImpatient && { fault: 'caller', code },
  // Servers crash on attachments, firewalls forbid some texts, and proxies hang up on large bodies. A 529 states another cause.
  ({ code, status = 0, names }) =>
    ((status >= 500 && status !== 529) ||
      status === 403 ||
      names.includes('ECONNRESET') ||
      names.includes('EPIPE')) && { fault: 'provider', code, cause: 'failure' },
  ({ code }) => MID_ANSWER.includes(code) && { fault: 'provider', code, cause: 'outage' },
];

/** Says whose fault an error is. */
export function blameFor({ code, status, names, message }: ProviderError, call: FailedCall): Blame {
  const quotes = new Map<string, boolean>();
  const isQuoted = (words: string): boolean => {
    const known = quotes.get(words) ?? holds(call.request, patternOf(words));
    quotes.set(words, known);
    return known;
  };
  const said = (phrases: RegExp[]): RegExpExecArray | undefined => {
    const matches = phrases.map((phrase) => phrase.exec(message)).filter((match) => match !== null);
    return matches.find(([words]) => !isQuoted(words));
  };
  const evidence: Evidence = {
    ...call,
    code,
    status,
    names,
    says: (phrases) => said(phrases) !== undefined,
    number: (phrases) => Number(said(phrases)?.[1]) || undefined,
  };
  for (const rule of RULES) {
    const blame = rule(evidence);
    if (blame) return blame;
  }
  return { fault: 'provider', code };
}

/** A provider may change the spacing, the case or the escapes of what it quotes, so only the letters count. */
function patternOf(words: string): RegExp {
  return new RegExp((words.match(/[a-z]+/gi) ?? []).join('[^a-z]{0,40}'), 'i');
}

function holds(value: unknown, pattern: RegExp): boolean {
  if (typeof value === 'string') return pattern.test(value);
  if (typeof value !== 'object' || value === null) return false;
  if (Array.isArray(value)) return value.some((item) => holds(item, pattern));
  return Object.entries(value).some(([key, item]) => pattern.test(key) || holds(item, pattern));
}
