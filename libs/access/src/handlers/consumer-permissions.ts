import { CONSUMER_API_PREFIX, LOG_STREAM, queueStream } from '@runnel/contracts';

export function inboxPrefixOf(consumerId: string): string {
  return `_INBOX_${consumerId}`;
}

/** A consumer may use its own durable, its own inbox and its tenant's feeds. No wildcard stands for a name. */
export function permissionsOf(
  tenant: string,
  consumerId: string,
): Record<'pub' | 'sub', { allow: string[] }> {
  const durables = [LOG_STREAM, queueStream(consumerId)].map((stream) => `${stream}.${consumerId}`);
  return {
    pub: {
      allow: durables.flatMap((durable) => [
        `${CONSUMER_API_PREFIX}.CONSUMER.INFO.${durable}`,
        `${CONSUMER_API_PREFIX}.CONSUMER.MSG.NEXT.${durable}`,
        `$JS.ACK.${durable}.>`,
      ]),
    },
    sub: {
      allow: [
        `${inboxPrefixOf(consumerId)}.>`,
        `runnel.feed.log.${tenant}.>`,
        `runnel.feed.live.${tenant}.>`,
      ],
    },
  };
}
