import { dice } from '../../faults/random/dice';

const { below } = dice(1, 'words');
/** Zipf's law over 20,000 words, so that the commonest stands in about half of all short texts. */
export const word = () => `w${Math.floor(20_000 ** (below(1e6) / 1e6)).toString(36)}x`;
export const words = (count) => Array.from({ length: count }, word).join(' ');
