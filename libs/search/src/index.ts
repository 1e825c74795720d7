export { Corpora, type Scope } from './corpora';
export { stemOf } from './english';
export { functionWordsOf, queryOf, type Query } from './query';
export { rank, type Scored } from './rank';
export { fuse, nearest, packVector } from './vectors';
export { holdsByIndex, holdsByReading, soughtIn, wordIndexOn, type Sought } from './word-index';
export { storedWords, wordsOf } from './words';
export { restamp, stampOf, stampsTable, type Owner } from './stamps';
export { fingerprintOf } from './corpus';
