import type { Webhook, WebhookDelivery } from '@runnel/client';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { linkTo, timeOf } from '../format';
import { client } from '../signed-in';

const PAGE = 100;

interface Trouble extends Webhook {
  undelivered: string;
  last: WebhookDelivery | undefined;
}

/** Those with a delivery that is being retried, or was given up after a time, or with a backlog that has hidden one. */
export async function failingWebhooks(sinceMs: number): Promise<Trouble[]> {
  const troubles = (await client.listWebhooks()).data.map(async (webhook) => {
    const { data, next_cursor } = await client.listWebhookDeliveries({
      webhook_id: webhook.id,
      status: ['pending', 'failed'],
      limit: PAGE,
    });
    const open = data.filter(
      ({ status, last_attempt_at, created_at }) =>
        status === 'pending' || Date.parse(last_attempt_at ?? created_at) > sinceMs,
    );
    const last = open.find(({ error }) => error !== null);
    const undelivered = `${open.length}${next_cursor && open.length === PAGE ? '+' : ''}`;
    return (last ?? open.length === PAGE) ? [{ ...webhook, undelivered, last }] : [];
  });
  return (await Promise.all(troubles)).flat();
}

export const TROUBLE_COLUMNS = {
  Webhook: ({ id, url }) => <Link href={linkTo('webhook', id)}>{url}</Link>,
  'Last error': ({ last }) => last?.error,
  '#Undelivered': ({ undelivered }) => undelivered,
  '#Last tried': ({ last }) => last?.last_attempt_at && timeOf(last.last_attempt_at),
} satisfies Record<string, (trouble: Trouble) => ReactNode>;
