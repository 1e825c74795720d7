import { createHmac, randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Vault } from '@runnel/access';
import type { SealedWebhook } from '@runnel/access/domain';
import { isUnder, RunnelError, VERSION } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import { fetchOutside } from '@runnel/outbound';

const SECRET_PREFIX = 'whsec_';

export interface SignedPost {
  /** The same for each repeat of one message. */
  id: string;
  body: string | Buffer<ArrayBuffer>;
  traceparent?: string;
  signal: AbortSignal;
}

/** Sends requests that are signed as the Standard Webhooks specification says. */
@Injectable()
export class Endpoints {
  constructor(
    private readonly vault: Vault,
    private readonly settings: Settings,
  ) {}

  requireAllowed(url: string): void {
    if (this.settings.get().allowed_webhook_urls.some((allowed) => isUnder(allowed, url))) return;
    throw new RunnelError(
      'forbidden',
      "A webhook's url must be at or under one of the operator's allowed_webhook_urls, with no query, escape or password.",
    );
  }

  async newSecret(tenant: string, id: string): Promise<{ secret: string; sealed: string }> {
    const secret = SECRET_PREFIX + randomBytes(32).toString('base64');
    return { secret, sealed: await this.vault.sealNamed(tenant, id, secret) };
  }

  /** Throws a `RunnelError` if nothing was sent. The caller must read or cancel the answer's body. */
  async post(
    tenant: string,
    webhook: SealedWebhook,
    { id, body, traceparent, signal }: SignedPost,
  ): Promise<Response> {
    // The operator may have taken the address off the list since the webhook was made.
    this.requireAllowed(webhook.url);
    const secret = await this.vault.openNamed(tenant, webhook.id, webhook.sealed);
    const timestamp = String(Math.floor(Date.now() / 1000));
    // The specification's library hashes in JavaScript, which would stall the process on a large event.
    const signature = createHmac(
      'sha256',
      Buffer.from(secret.slice(SECRET_PREFIX.length), 'base64'),
    )
      .update(`${id}.${timestamp}.`)
      .update(body)
      .digest('base64');
    return fetchOutside(webhook.url, {
      method: 'POST',
      redirect: 'manual',
      signal,
      body,
      headers: {
        'content-type': 'application/json',
        'user-agent': `Runnel/${VERSION}`,
        'webhook-id': id,
        'webhook-timestamp': timestamp,
        'webhook-signature': `v1,${signature}`,
        ...(traceparent && { traceparent }),
      },
    });
  }
}

/** The system's code for a request that got no answer, such as `ECONNREFUSED`. */
export function networkCodeOf(error: unknown): string {
  const { cause } = error as { cause?: { code?: string; message?: string } };
  return cause?.code ?? cause?.message ?? 'unknown';
}
