import { CONSUMER_ACCOUNT, CONSUMER_API_PREFIX } from '@runnel/contracts';

export const NATS_USER = 'runnel';
const ACCOUNT = 'RUNNEL';

/**
 * Outside consumers live in an account of their own. NATS checks no reply subject against
 * permissions, so in Runnel's account one could have the server's answers stored in the log.
 */
export function natsAccess(password: string, issuer: string): object {
  const api = ['INFO', 'MSG.NEXT'].map((verb) => `CONSUMER.${verb}.*.*`);
  const acks = '$JS.ACK.>';
  const feeds = 'runnel.feed.>';
  return {
    accounts: {
      [ACCOUNT]: {
        jetstream: 'enabled',
        users: [{ user: NATS_USER, password }],
        exports: [
          ...api.map((subject) => ({ service: `$JS.API.${subject}`, response_type: 'stream' })),
          { service: acks },
          { stream: feeds },
        ],
      },
      [CONSUMER_ACCOUNT]: {
        imports: [
          ...api.map((subject) => ({
            service: { account: ACCOUNT, subject: `$JS.API.${subject}` },
            to: `${CONSUMER_API_PREFIX}.${subject}`,
          })),
          { service: { account: ACCOUNT, subject: acks } },
          { stream: { account: ACCOUNT, subject: feeds } },
        ],
      },
    },
    authorization: { auth_callout: { issuer, account: ACCOUNT, auth_users: [NATS_USER] } },
  };
}

/**
 * Left to itself, NATS allows 75% of what is free at its start, and so refuses all writes after a restart on a half-full
 * disk. This is no limit at all: Runnel watches the disk itself.
 */
export const NO_STORE_LIMIT = 2 ** 50;
