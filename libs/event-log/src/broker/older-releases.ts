import { StartupError } from '@runnel/contracts';
import type { Broker } from './broker';

/** Later releases put their version after the name. */
const FIRST_RELEASE =
  /^runnel-(up|command-api|stream-gateway|run-executor|projector|memory|billing|audit)$/;
const OTHER_SERVERS_MS = 300;

interface Connections {
  data?: { connections?: { name?: string; ip?: string }[] };
}

/** Each server tells an account of that account's own connections. A server that will not say hides none that we could find. */
async function connectionsOf({ nats, isClustered }: Broker): Promise<Connections[]> {
  try {
    const answers = await nats.requestMany('$SYS.REQ.ACCOUNT.PING.CONNZ', '{}', {
      strategy: isClustered ? 'timer' : 'count',
      maxMessages: 1,
      maxWait: OTHER_SERVERS_MS,
    });
    return await Array.fromAsync(answers, (answer) => answer.json<Connections>());
  } catch {
    return [];
  }
}

/** 0.1.0 cannot read this release's events or tables, so a run that passed between the two could be left open. */
export async function refuseBesideOlderRelease(broker: Broker): Promise<void> {
  const older = (await connectionsOf(broker))
    .flatMap(({ data }) => data?.connections ?? [])
    .filter(({ name = '' }) => FIRST_RELEASE.test(name))
    .map(({ name, ip }) => `${name} at ${ip}`);
  if (older.length === 0) return;
  throw new StartupError(
    `Runnel 0.1.0 is still connected to this NATS (${[...new Set(older)].slice(0, 8).join(', ')}), and the two releases cannot run side by side. Stop every old service first; see docs/upgrading.md`,
  );
}
