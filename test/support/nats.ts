import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';

/** Connects with the operator's URL, for one piece of work. */
export async function withNats(url, work) {
  const urls = url.split(',').map((one) => new URL(one));
  const [{ username, password }] = urls;
  const nats = await connect({
    servers: urls.map(({ host }) => host),
    timeout: 3000,
    user: username,
    pass: password,
  });
  try {
    return await work(await jetstreamManager(nats), nats);
  } finally {
    await nats.close();
  }
}

/** Every message of a stream, in order. */
export async function readStream(manager, stream, subject = '>') {
  const messages = [];
  for (let seq = 1; ;) {
    const before = messages.length;
    try {
      for await (const message of await manager.direct.getBatch(stream, {
        seq,
        next_by_subj: subject,
        batch: 1000,
      }))
        messages.push(message);
    } catch (error) {
      if (error.code !== 404) throw error;
    }
    if (messages.length === before) return messages;
    seq = messages.at(-1).seq + 1;
  }
}

/** The subjects of the values that a store holds now. */
export function storedKeys(runnel, domain) {
  return withNats(runnel.info.nats_url, async (manager) => {
    const stream = `KV_runnel-${domain}`;
    const { state } = await manager.streams.info(stream, { subjects_filter: '>' });
    const messages = await Promise.all(
      Object.keys(state.subjects ?? {}).map((last_by_subj) =>
        manager.streams.getMessage(stream, { last_by_subj }),
      ),
    );
    return messages.filter(({ data }) => data.length > 0).map(({ subject }) => subject);
  });
}
