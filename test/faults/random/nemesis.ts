import { setTimeout as sleep } from 'node:timers/promises';
import { freezePostgres } from '../../support/postgres';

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
  'cut from NATS': (replica) => replica.isolate('nats'),
  'cut from Postgres': (replica) => replica.isolate('postgres'),
};

const restarting = (server, signal) =>
  server.process.stop(signal).then(() => () => server.process.start());
const OF_SERVERS = {
  'kill a broker': (_cluster, broker) => restarting(broker, 'SIGKILL'),
  'freeze a broker': (_cluster, broker) => freeze(broker.process.pid),
  'restart a broker': (_cluster, broker) => restarting(broker, 'SIGTERM'),
  'crash Postgres': ({ postgres }) => restarting(postgres, 'SIGQUIT'),
  'freeze Postgres': ({ postgres }) => freezePostgres(postgres.process.pid),
};

/** Does harm in two lanes at once, one to services and one to servers, until `isOver` says so. */
export async function doHarm(cluster, diceFor, faults, isOver) {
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
      faults.push({ kind, target, time: new Date().toISOString() });
      // How long a fault lasts is part of the fault. Some outlast a lease, and some do not.
      await sleep(200 + below(4300));
      await heal();
      await rest(below);
    }
  }

  await Promise.all([
    lane(
      'services',
      OF_SERVICES,
      async (fault, pick) => {
        const replica = pick(targets);
        return { target: replica.name, heal: await fault(replica) };
      },
      (below) => sleep(below(300)),
    ),
    lane(
      'servers',
      OF_SERVERS,
      async (fault, pick) => {
        const index = pick([...cluster.brokers.keys()]);
        return { target: index, heal: await fault(cluster, cluster.brokers[index]) };
      },
      (below) => cluster.isWhole().then(() => sleep(2000 + below(12_000))),
    ),
  ]);
}
