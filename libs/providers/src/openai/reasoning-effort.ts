/** OpenAI takes an effort where others take a number of tokens. */
export function effortFor(maxThinkingTokens: number | undefined): string | undefined {
  if (!maxThinkingTokens) return undefined;
  if (maxThinkingTokens <= 2048) return 'low';
  return maxThinkingTokens <= 16_384 ? 'medium' : 'high';
}
