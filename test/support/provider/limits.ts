// How each vendor words its refusal of a prompt that is over the window.
const TOO_LONG = {
  anthropic: (call, input, output, window) =>
    call.refuse(
      400,
      input > window
        ? `prompt is too long: ${input} tokens > ${window} maximum`
        : `input length and \`max_tokens\` exceed context limit: ${input} + ${output} > ${window}, decrease input length or \`max_tokens\` and try again`,
    ),
  openai: (call) =>
    call.refuse(
      400,
      'Your input exceeds the context window of this model. Please adjust your input and try again.',
      {},
      'context_length_exceeded',
    ),
  'openai-chat': (call, input, output, window) =>
    call.refuse(
      400,
      `This model's maximum context length is ${window} tokens. However, you requested ${input + output} tokens (${input} in the messages, ${output} in the completion).`,
    ),
};

/** The tokens of a request by a model's own count, which is never quite Runnel's. */
export function tokensOf(call, bytesPerToken = 4) {
  const { messages, input, system, instructions, tools } = call.body;
  const text = JSON.stringify([messages, input, system, instructions, tools], (key, value) =>
    ['source', 'image_url', 'file_data', 'signature', 'encrypted_content'].includes(key)
      ? undefined
      : value,
  );
  return (
    Math.ceil(Buffer.byteLength(text) / bytesPerToken) +
    800 * (call.images.length + (call.prompt.match(/"file_data"/g)?.length ?? 0))
  );
}

/** Refuses a call that is over a model's limits, and says whether it did. */
export function refusedBy(
  call,
  { window = Infinity, bodyBytes = Infinity, bytesPerToken, isTerse, expired = [] },
) {
  const input = tokensOf(call, bytesPerToken);
  if (Number(call.headers['content-length']) > bodyBytes)
    call.refuse(413, 'Request exceeds the maximum size');
  else if (input + call.maxOutputTokens > window)
    if (isTerse) call.refuse(400, 'Bad request');
    else TOO_LONG[call.protocol](call, input, call.maxOutputTokens, window);
  else if (call.images.some((url) => expired.includes(url)))
    call.refuse(400, 'Unable to download the file. Please verify the URL and try again.');
  else return false;
  call.wasRefused = true;
  return true;
}

/** An answer for a mock, from a model that has these limits. */
export const within =
  (limits, answer = (call) => call.text('Noted.').finish()) =>
  (call) =>
    refusedBy(call, limits) || answer(call);

export const isSummary = (call) => call.system?.startsWith('Summarize the conversation') ?? false;

/** A summary that keeps every fact of the form `FACT-…`, and nothing else. */
export const keepFacts = (call) =>
  call
    .text(`Known: ${[...new Set(call.prompt.match(/FACT-\w+/g))].join(' ') || 'nothing'}`)
    .finish();
