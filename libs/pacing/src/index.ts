export { isLight, jsonBuffers, jsonPieces } from './json-pieces';
export { pauseIfLarge, pauser } from './take-turns';
