export { cleanJson } from './clean-json';
export { JsonMeter, requireWithin, type JsonBounds } from './json-shape';
export { BYTES_PER_VALUE, sizeOf, weightOf } from './json-size';
export { parseExact, parseWithDigits, quoteLongNumbers } from './json-text';
export { isSameJson, sortedJson } from './key-order';
export { isObject, mergePatch, patchField } from './merge-patch';
export { jsonTextIn, parseArguments, parseModelJson } from './model-json';
export { credentialIn, mapSecrets, redact, REDACTED, withoutSecrets } from './secret-fields';
export { isHighSurrogate } from './surrogates';
