/** A question says what its answer is to be, so that the client can check every one. */
export const questionFor = ({ tokens, gapMs = 0 }, id) => `${tokens} ${gapMs} ${id}`;

export function tokensOf(question) {
  const [count, , id] = question.split(' ');
  return Array.from({ length: Number(count) }, (_, at) => ` w${(at + Number(id)) % 997}`);
}
