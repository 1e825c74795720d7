import { hash } from 'node:crypto';
import type { AuditEntry, AuditEvent, AuditFact, NewAuditEvent } from '@runnel/contracts';

/** The head of a tenant's chain. */
export interface Chain {
  readonly tenant: string;
  length: number;
  hash: string;
  /** Events up to this log position have been sealed. */
  through: number;
}

export type Seal = NewAuditEvent['data'];

export interface Signer {
  publicKey: string;
  sign(message: string): string;
}

export function initialChain(tenant: string): Chain {
  return { tenant, length: 0, hash: '', through: 0 };
}

export function applyToChain(chain: Chain, { data }: Pick<AuditEvent, 'data'>): void {
  Object.assign(chain, {
    length: data.first + data.facts.length - 1,
    hash: data.hash,
    through: data.through,
  });
}

/** Numbers facts, and ties each to the one before. */
export function chained(
  { tenant, length, hash: head }: Omit<Chain, 'through'>,
  facts: readonly AuditFact[],
): AuditEntry[] {
  let previous = head;
  return facts.map(({ time, actor, action, resource, run_id, digest }, at) => {
    const sequence = length + at + 1;
    previous = hash(
      'sha256',
      JSON.stringify([previous, tenant, sequence, time, actor, action, resource, run_id, digest]),
      'base64url',
    );
    return { sequence, time, actor, action, resource, run_id, digest, hash: previous };
  });
}

export function signedText(
  tenant: string,
  { first, facts, hash: head }: Pick<Seal, 'first' | 'facts' | 'hash'>,
): string {
  return JSON.stringify(['runnel-audit', tenant, first + facts.length - 1, head]);
}

export function sealFacts(
  chain: Chain,
  found: readonly { position: number; fact: AuditFact }[],
  signer: Signer,
): NewAuditEvent[] {
  const fresh = found.filter(({ position }) => position > chain.through);
  const facts = fresh.map(({ fact }) => fact);
  const last = fresh.at(-1);
  const head = chained(chain, facts).at(-1);
  if (!last || !head) return [];
  const seal = {
    first: chain.length + 1,
    facts,
    previous: chain.hash,
    hash: head.hash,
    through: last.position,
  };
  return [
    {
      type: 'audit.sealed',
      data: {
        ...seal,
        public_key: signer.publicKey,
        signature: signer.sign(signedText(chain.tenant, seal)),
      },
    },
  ];
}

export function entriesOf(tenant: string, { first, facts, previous }: Seal): AuditEntry[] {
  return chained({ tenant, length: first - 1, hash: previous }, facts);
}
