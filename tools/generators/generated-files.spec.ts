import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { VERSION } from '@runnel/contracts';
import { generatedFiles } from './generated-files';
import { protoFile } from './proto-file';

describe('what is made from the schemas', () => {
  it('is checked in as "npm run generate" would write it', async () => {
    const stale = Object.entries(await generatedFiles()).filter(
      ([path, text]) => readFileSync(path, 'utf8') !== text,
    );
    expect(stale.map(([path]) => path)).toEqual([]);
  });

  it("keeps a field's number, and never uses that of a removed one again", () => {
    const before = 'message Failure {\n  string message = 1;\n  string gone = 7;\n}\n';
    expect(protoFile(before)).toContain(
      'message Failure {\n  reserved 7;\n  string code = 8;\n  string message = 1;\n}',
    );
  });

  it('has the version of both packages', () => {
    expect(
      ['package.json', 'libs/client/package.json'].map(
        (path) => JSON.parse(readFileSync(path, 'utf8')).version,
      ),
    ).toEqual([VERSION, VERSION]);
  });
});
