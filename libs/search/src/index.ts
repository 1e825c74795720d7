export { holdsByIndex, holdsByReading, soughtIn, wordIndexOn, type Sought } from './word-index';
export { storedWords } from './words';
