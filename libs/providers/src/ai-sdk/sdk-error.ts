import { parseModelJson } from '@runnel/json';
import {
  asProviderError,
  errorFrom,
  ProviderError,
  type ProviderErrorCode,
} from '../provider-error';

interface SdkError {
  name?: string;
  statusCode?: number;
  responseBody?: string;
  responseHeaders?: Record<string, string>;
  cause?: unknown;
}

/** What a package refuses before it sends anything. Its errors go by name, since there can be several copies of their classes. */
const BY_NAME: [RegExp, ProviderErrorCode][] = [
  [/^AI_(LoadAPIKey|LoadSetting)/, 'provider_auth_failed'],
  [/^AI_(InvalidPrompt|InvalidArgument|UnsupportedFunctionality)/, 'provider_rejected_request'],
  [/^AI_(JSONParse|TypeValidation|InvalidResponseData|EmptyResponseBody)/, 'provider_bad_response'],
];

/** `begun` says that the answer had started, so a lost connection has cut it. */
export function sdkError(thrown: unknown, begun: boolean): ProviderError {
  if (thrown instanceof ProviderError) return thrown;
  const {
    name = '',
    statusCode = 0,
    responseBody,
    responseHeaders,
    cause,
  } = (thrown ?? {}) as SdkError;
  if (statusCode >= 300) {
    const body =
      parseModelJson(responseBody ?? '') ??
      responseBody ??
      (thrown instanceof Error ? thrown.message : thrown);
    return errorFrom(body, statusCode, new Headers(responseHeaders));
  }
  if (!(thrown instanceof Error)) return errorFrom(thrown);
  const code = BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
  // The message of a parser's error would quote the answer, which is the user's content.
  if (code)
    return new ProviderError(
      code,
      code === 'provider_bad_response' ? 'an event cannot be read' : thrown.message,
    );
  const lost = name === 'AI_APICallError' || Boolean(cause);
  if (statusCode > 0 || (begun && lost))
    return new ProviderError('provider_stream_cut', 'the stream ended before its final event');
  return lost
    ? asProviderError(cause ?? thrown)
    : new ProviderError('provider_error', thrown.message);
}
