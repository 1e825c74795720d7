import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAccount } from '@nats-io/nkeys';
import { headers } from '@nats-io/transport-node';
import { ownedId } from '@runnel/contracts';
import { startNats } from '@runnel/embedded';
import { readStream, withNats } from '../../support/nats';

const LOG = 'RUNNEL_LOG';
export const oldSession = (at) => `ses_old${at.toString(36).padStart(5, '0')}${'x'.repeat(14)}`;

/** Appends copies of a real one-shot turn, each in its own session, while only NATS runs. `runnel` is left stopped. */
export async function addSessions(runnel, count) {
  const run = await runnel.api.once('pattern');
  const pattern = await withNats(runnel.info.nats_url, (manager) =>
    readStream(manager, LOG, `runnel.log.default.session.${run.session_id}.>`),
  );
  await runnel.stop();
  const { nats_password: password } = JSON.parse(
    readFileSync(join(runnel.data, 'instance.json'), 'utf8'),
  );
  const nats = await startNats({
    binary: process.env.RUNNEL_NATS_SERVER,
    folder: join(runnel.data, 'nats'),
    password,
    issuer: createAccount().getPublicKey(),
    flush: false,
  });
  await withNats(nats.url, async (manager, connection) => {
    const durables = await Array.fromAsync(manager.consumers.list(LOG));
    for (const { name } of durables) await manager.consumers.delete(LOG, name);
    let position = (await manager.streams.info(LOG)).state.last_seq;
    const texts = pattern.map((message) => ({
      subject: message.subject,
      json: message.string(),
      ...message.json(),
    }));
    for (let at = 0; at < count; at++) {
      const session = oldSession(at);
      const runId = ownedId('run', run.id.slice(4, 20), session);
      for (const { subject, json, id, type, time, sequence, traceparent } of texts) {
        const own = randomUUID();
        const sent = headers();
        const fields = {
          'Runnel-Previous': String(sequence === 1 ? 0 : position),
          'ce-id': own,
          'ce-type': type,
          'ce-time': time,
          'ce-source': `/runnel/default/sessions/${session}`,
          'ce-subject': runId,
          traceparent,
        };
        for (const [name, value] of Object.entries(fields)) sent.headers.set(name, [value]);
        const body = json
          .replace(id, own)
          .replaceAll(run.id, runId)
          .replaceAll(run.session_id, session);
        connection.publish(subject.replace(run.session_id, session), body, { headers: sent });
        position += 1;
      }
      if (at % 500 === 499 || at === count - 1)
        while ((await manager.streams.info(LOG)).state.last_seq < position)
          await connection.flush();
    }
    // These runs have ended, so the executors need not read them.
    for (const { config } of durables)
      await manager.consumers.add(LOG, { ...config, deliver_policy: 'new' });
  });
  await nats.process.stop();
}
