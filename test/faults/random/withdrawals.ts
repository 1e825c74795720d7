import { setTimeout as sleep } from 'node:timers/promises';

/** The sessions that are made to be erased. The checker's other rules pass over them. */
export const DOOMED = 'doomed-';
const READ_TIMEOUT_MS = 3000;

/** Each makes something readable, and gives a way to read it and a way to withdraw it. */
const KINDS = {
  async 'erased session'(client, name) {
    const { id } = await client.send('withdrawal', 'POST', '/v1/sessions', { id: DOOMED + name });
    return { key: client.cluster.key, path: `/v1/sessions/${id}`, withdraw: `/v1/sessions/${id}` };
  },
  async 'revoked key'(client) {
    const { id, key } = await client.send('withdrawal', 'POST', '/v1/keys', { scopes: ['read'] });
    return { key, path: `/v1/sessions/${DOOMED}open`, withdraw: `/v1/keys/${id}` };
  },
  async 'revoked token'(client, user_id) {
    const { id } = await client.send('withdrawal', 'POST', '/v1/sessions', {
      id: DOOMED + user_id,
      user_id,
    });
    const { token } = await client.send('withdrawal', 'POST', '/v1/tokens', { user_id });
    return { key: token, path: `/v1/sessions/${id}`, withdraw: `/v1/users/${user_id}/tokens` };
  },
};

/** What every replica answers. A stream that only tells of the erasure has shown nothing. */
function readEverywhere(cluster, { key, path }) {
  const read = async ({ service, name, url }) => {
    const isStream = service === 'stream-gateway';
    const abort = new AbortController();
    const signal = AbortSignal.any([abort.signal, AbortSignal.timeout(READ_TIMEOUT_MS)]);
    try {
      const response = await fetch(`${url}${path}${isStream ? '/stream' : ''}`, {
        headers: { authorization: `Bearer ${key}` },
        signal,
      });
      if (!isStream || !response.ok) return { name, isShown: response.ok };
      for await (const text of response.body.pipeThrough(new TextDecoderStream()))
        if (text.includes('event:')) return { name, isShown: text.includes('session.created') };
    } catch {
      // A replica that is down shows nothing.
    } finally {
      abort.abort();
    }
    return { name, isShown: false };
  };
  return Promise.all([...cluster.of('command-api'), ...cluster.of('stream-gateway')].map(read));
}

/** Erases and revokes things that every replica has just read, and notes the reads that began after the acknowledgement. */
export async function withdrawAndRead(client, isOver) {
  await client.send('withdrawal', 'POST', '/v1/sessions', { id: `${DOOMED}open` });
  async function lane(kind, index) {
    for (let count = 0; !isOver(); count++) {
      const thing = await KINDS[kind](client, `${index}-${count}`);
      const before = await readEverywhere(client.cluster, thing);
      // The pause lets a fault begin between the two, and sets the pace.
      await sleep(client.dice.below(1500));
      await client.send('withdrawal', 'DELETE', thing.withdraw);
      const after = await readEverywhere(client.cluster, thing);
      client.history.withdrawals.push({
        kind,
        path: thing.withdraw,
        before,
        after,
        time: new Date().toISOString(),
      });
    }
  }
  await Promise.all(Object.keys(KINDS).map(lane));
}
