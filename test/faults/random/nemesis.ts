import { setTimeout as sleep } from 'node:timers/promises';
import { freezePostgres } from '../../support/postgres';
import { skewedBy } from '../../support/runnel';

const freeze = (pid) => {
  process.kill(pid, 'SIGSTOP');
  return () => process.kill(pid, 'SIGCONT');
};
const halt = (replica, signal) => replica.stop(signal).then(() => () => replica.start());

// Each fault gives the function that heals it.
const OF_SERVICES = {
  kill: (replica) => halt(replica, 'SIGKILL'),
  terminate: (replica) => halt(replica, 'SIGTERM'),
  freeze: (replica) => freeze(replica.pid),
  'move the clock': async (replica, { pick }) => {
    Object.assign(replica.env, skewedBy(pick([-30_000, -10_000, 10_000, 30_000])));
    return halt(replica, 'SIGTERM');
  },
  'cut from NATS': (replica) => replica.isolate('nats'),
  'cut from Postgres': (replica) => replica.isolate('postgres'),
};

const restarting = (server, signal) =>
  server.process.stop(signal).then(() => () => server.process.start());
const OF_SERVERS = {
  'kill a broker': (_cluster, broker) => restarting(broker, 'SIGKILL'),
  'freeze a broker': (_cluster, broker) => freeze(broker.process.pid),
  'restart a broker': (_cluster, broker) => restarting(broker, 'SIGTERM'),
  'part a broker from the others': (cluster, broker) =>
    cluster.partition(cluster.brokers.indexOf(broker)),
  'part the leader from the others': async (cluster) => cluster.partition(await cluster.leader()),
  "fill a broker's disk": (_cluster, { disk }) => {
    disk.fill();
    return disk.free;
  },
  'crash Postgres': ({ postgres }) => restarting(postgres, 'SIGQUIT'),
  'freeze Postgres': ({ postgres }) => freezePostgres(postgres.process.pid),
};

const MINUTE_MS = 60_000;

/** How long a fault lasts is part of the fault. Some outlast a lease or an election, and some do not. */
function lengthOf(kind, { below }, isLong) {
  if (isLong && kind.startsWith('freeze') && below(8) === 0) return MINUTE_MS;
  return 200 + below(isLong && kind.startsWith('part') ? 25_000 : 4300);
}

/** Does harm to services and to servers at once, until `isOver` says so. */
export async function doHarm(cluster, diceFor, faults, isOver, isLong) {
  const isPossible = ([kind]) =>
    kind.startsWith('part')
      ? cluster.brokerCount > 1
      : !kind.startsWith('fill') || cluster.diskMegabytes > 0;
  // The path of a token gets most of the blows.
  const targets = [
    ...cluster.replicas,
    ...['run-executor', 'run-executor', 'command-api', 'stream-gateway', 'billing'].flatMap(
      (name) => cluster.of(name),
    ),
  ];

  async function lane(name, kinds, strike, rest) {
    const { below, pick } = diceFor(name);
    const names = Object.keys(kinds);
    for (let turn = below(names.length); !isOver(); turn++) {
      const kind = names[turn % names.length];
      const { target, heal } = await strike(kinds[kind], pick);
      const ms = lengthOf(kind, { below }, isLong);
      faults.push({
        kind: ms === MINUTE_MS ? `${kind}, for a minute` : kind,
        target,
        ms,
        time: new Date().toISOString(),
      });
      await sleep(ms);
      await heal();
      await rest(below);
    }
  }

  // A long run has two services down at a time, which may be both replicas of one.
  const shares = isLong
    ? Map.groupBy(targets, ({ name }) => name.at(-1)).values()
    : [targets].values();
  await Promise.all([
    ...shares.map((share, at) =>
      lane(
        `services${at || ''}`,
        OF_SERVICES,
        async (fault, pick) => {
          const replica = pick(share);
          return { target: replica.name, heal: await fault(replica, { pick }) };
        },
        (below) => sleep(below(isLong ? 4000 : 300)),
      ),
    ),
    lane(
      'servers',
      Object.fromEntries(Object.entries(OF_SERVERS).filter(isPossible)),
      async (fault, pick) => {
        const index = pick([...cluster.brokers.keys()]);
        return { target: index, heal: await fault(cluster, cluster.brokers[index]) };
      },
      (below) => cluster.isWhole().then(() => sleep(2000 + below(8000))),
    ),
  ]);
}
