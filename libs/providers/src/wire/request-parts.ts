import type { Attachment, ModelOptions, PartOf } from '@runnel/contracts';
import type { ModelRequest } from '../provider';

export function leaveOut(
  request: ModelRequest,
  unsupported: Set<string>,
  ...names: (keyof ModelOptions)[]
): void {
  for (const name of names) if (request[name] !== undefined) unsupported.add(name);
}

export function stopsOf({ stop = [] }: ModelRequest): string[] | undefined {
  return stop.length > 0 ? [stop].flat() : undefined;
}

/** For a model that cannot be given a schema in a field of its own. */
export function withSchemaInstruction({ system, responseSchema }: ModelRequest): string {
  const instruction = `Answer with only JSON that matches this JSON Schema: ${JSON.stringify(responseSchema)}`;
  return system ? `${system}\n\n${instruction}` : instruction;
}

export const isPdf = ({ media_type }: PartOf<'file'>): boolean => media_type === 'application/pdf';

export const filenameOf = (file: PartOf<'file'>): string =>
  file.filename ?? (isPdf(file) ? 'file.pdf' : 'file.txt');

export const decodedText = ({ data = '' }: PartOf<'file'>): string =>
  Buffer.from(data, 'base64').toString();

/** A text file goes as text where a protocol has no part for it. */
export function fileAsText(file: PartOf<'file'>): string {
  // Neither the name nor the text may end the quotation.
  const quoted = `${JSON.stringify(filenameOf(file))}>\n${decodedText(file)}`;
  return `<file name=${quoted.replace(/<\/(?=file\b)/gi, '<\\/')}\n</file>`;
}

/** Runnel never fetches a URL, so a provider that cannot do so only hears of the attachment. */
export function unreachable({ url, type }: Attachment, unsupported: Set<string>): string {
  unsupported.add(`${type === 'image' ? 'an image' : 'this file'} by URL`);
  return `(The user attached ${url}, which cannot be opened here.)`;
}
