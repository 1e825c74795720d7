import { describe, expect, it } from '@jest/globals';
import { logSubject } from './subjects';
import { parseSubject } from './subjects';
import { subjectToken } from './subjects';
import fc from 'fast-check';
import { ownedId, ownerOf } from './ids';

const anyId = fc.oneof(
  fc.string({ unit: 'binary', minLength: 1, maxLength: 128 }),
  fc.string({ unit: fc.constantFrom(...'.*> ~2e/a\ufeff'), minLength: 1 }),
);

describe('ids and subjects', () => {
  it('a run id gives back its session, and is safe in a URL', () => {
    fc.assert(
      fc.property(anyId, (session) => {
        const id = ownedId('run', 'abcdefghijklmnop', session);
        expect([ownerOf('run', id), ownerOf('key', id), encodeURIComponent(id)]).toEqual([
          session,
          undefined,
          id,
        ]);
      }),
    );
  });

  it('any text has an owner only if it is exactly what we would have made', () => {
    fc.assert(
      fc.property(
        fc.oneof(fc.string({ unit: 'binary' }), fc.stringMatching(/^run_[\w-]{10,24}$/)),
        (id) => {
          const owner = ownerOf('run', id);
          expect(owner === undefined || ownedId('run', id.slice(4), owner) === id).toBe(true);
        },
      ),
      { numRuns: 1000 },
    );
  });

  it('an id is one subject token, with no wildcard, that no other id has', () => {
    fc.assert(
      fc.property(anyId, (id) => {
        const token = subjectToken(id);
        expect(token).toMatch(/^[\w~-]+$/);
        const ref = { tenant: 'acme', id };
        expect(parseSubject(logSubject('memory', ref, 'memory.created'))).toEqual({
          kind: 'memory',
          ref,
        });
        expect(decodeURIComponent(token.replaceAll('~', '%'))).toBe(id);
      }),
      { numRuns: 1000 },
    );
    expect(logSubject('session', { tenant: 'acme', id: 'a.b*é' }, 'run.completed')).toBe(
      'runnel.log.acme.session.a~2eb~2a~c3~a9.run.completed',
    );
  });
});
