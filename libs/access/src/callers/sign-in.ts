import { randomUUID } from 'node:crypto';
import { ownerOf, RunnelError } from '@runnel/contracts';
import type { RequestClaims } from '@runnel/event-log';
import { AccessDenied, type Caller } from './caller';
import type { Tokens } from './tokens';

const TICKET_MS = 24 * 3_600_000;
const SIGNED_IN_MS = 12 * 3_600_000;

/** A browser keeps a link in its history, so the link holds a ticket that works once, and no key. */
export function issueTicket({ keyId, scope, expiresAt }: Caller, tokens: Tokens): string {
  if (expiresAt !== undefined)
    throw new RunnelError('forbidden', 'Only an API key can make a sign-in link.');
  return tokens.sign({
    key: keyId,
    scope,
    ticket: randomUUID(),
    until: Date.now() + TICKET_MS,
  });
}

/** The token may do what its key may, until that is revoked. */
export async function redeemTicket(
  given: string,
  tokens: Tokens,
  claims: RequestClaims,
): Promise<{ token: string; tenant: string }> {
  const { ticket, key = '', scope = 'read', until = 0 } = tokens.verify(given) ?? {};
  const tenant = ownerOf('key', key);
  const use = randomUUID();
  if (
    !ticket ||
    !tenant ||
    until <= Date.now() ||
    (await claims.claim(tenant, { key: ticket, body: use })) !== use
  )
    throw new RunnelError(
      'unauthenticated',
      'This link has been used, or has expired. "runnel console" prints a new one.',
      { cause: ticket && new AccessDenied(tenant, key) },
    );
  return {
    tenant,
    token: tokens.sign({ key, scope, until: Date.now() + SIGNED_IN_MS }),
  };
}
