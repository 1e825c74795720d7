import { isDeepStrictEqual } from 'node:util';
import { logSubject, type AuditEntry, type AuditEvent, type OutputOf } from '@runnel/contracts';
import { lastMessage, readAll, type EventLog } from '@runnel/event-log';
import { isSigned } from './audit-signer';
import { applyToChain, entriesOf, initialChain } from './domain/chain';
import type { AuditQueries } from './tables/audit-queries';

const ROWS_A_PAGE = 2000;

async function* rowsOf(
  tenant: string,
  queries: AuditQueries,
): AsyncGenerator<AuditEntry, undefined> {
  for (let page = await queries.rowsAfter(tenant, undefined, ROWS_A_PAGE); page.length > 0;) {
    yield* page;
    page = await queries.rowsAfter(tenant, page.at(-1)?.sequence, ROWS_A_PAGE);
  }
}

/** Walks the seals in the log and the rows in Postgres side by side. The log is the truth. */
export async function verifyChain(
  tenant: string,
  { broker, codec }: EventLog,
  queries: AuditQueries,
): Promise<OutputOf<'VerifyAudit'>> {
  const subject = logSubject('audit', { tenant, id: tenant }, 'audit.sealed');
  const written = await queries.position();
  const chain = initialChain(tenant);
  const rows = rowsOf(tenant, queries);
  const keys = new Set<string>();
  const verdict = (bad?: number, reason?: string): OutputOf<'VerifyAudit'> => {
    return {
      valid: bad === undefined,
      entries: chain.length,
      first_bad_entry: bad,
      reason,
      public_keys: [...keys],
    };
  };

  const last = await lastMessage(broker, subject);
  for await (const message of last ? readAll(broker, subject, last, written) : []) {
    const { data: seal } = (await codec.decode<AuditEvent>(message)).event;
    const entries = entriesOf(tenant, seal);
    const follows =
      seal.first === chain.length + 1 &&
      seal.previous === chain.hash &&
      entries.at(-1)?.hash === seal.hash;
    if (!follows || !isSigned(tenant, seal))
      return verdict(chain.length + 1, 'a seal in the log is missing or has been changed');
    keys.add(seal.public_key);
    for (const entry of entries) {
      const { value: row } = await rows.next();
      if (!row || row.sequence > entry.sequence)
        return verdict(entry.sequence, 'the row has been removed');
      if (!isDeepStrictEqual({ ...row }, entry))
        return verdict(row.sequence, 'the row is not what was sealed');
    }
    applyToChain(chain, { data: seal });
  }

  // Rows may have been written since; but none may stand beyond what has been sealed by now.
  const { value: next } = await rows.next();
  const latest = next && (await lastMessage(broker, subject));
  const head = latest && (await codec.decode<AuditEvent>(latest)).event.data;
  const [stray] = next
    ? await queries.rowsAfter(tenant, head ? head.first + head.facts.length - 1 : undefined, 1)
    : [];
  const sealedNow = stray && (await lastMessage(broker, subject))?.position !== latest?.position;
  return stray && !sealedNow ? verdict(stray.sequence, 'the row was never sealed') : verdict();
}
