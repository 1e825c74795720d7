import { randomUUID } from 'node:crypto';
import { withNats } from '../../support/nats';
import { until } from '../../support/until';

/** Appends events straight to the log, as commands would take too long to make so many. `make` gives `[subject, event]`. */
export function appendMany(runnel, count, make) {
  return withNats(runnel.info.nats_url, async (manager) => {
    const js = manager.jetstream();
    for (let at = 0; at < count;) {
      const window = Array.from({ length: Math.min(500, count - at) }, () => make(at++));
      await Promise.all(
        window.map(([subject, event]) =>
          js.publish(subject, JSON.stringify({ ...event, id: randomUUID() }), { timeout: 60_000 }),
        ),
      );
    }
  });
}

export function lastEvent(runnel, subject) {
  return withNats(runnel.info.nats_url, async (manager) =>
    (await manager.streams.getMessage('RUNNEL_LOG', { last_by_subj: subject })).json(),
  );
}

/** Does `work` on the same data with flushing off, then starts as before. */
export async function withoutFlush(runnel, work) {
  const restart = async (more) => {
    await runnel.stop();
    Object.assign(runnel.env, more);
    await runnel.start();
  };
  await restart({ RUNNEL_LOG_FLUSH: 'false' });
  await work();
  for (const path of ['sessions', 'memories', 'usage', 'audit'])
    await until(() => runnel.api.get(`/v1/${path}?limit=1`), path, 900_000);
  await restart({ RUNNEL_LOG_FLUSH: 'true' });
}
