import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, Supervised } from '@runnel/embedded';
import { startTestPostgres } from './postgres';

const PGBOUNCER = '/usr/sbin/pgbouncer';
const NOBODY = { uid: 65_534, gid: 65_534 };

/** Only outside CI may it be missing, and the tests that want it then go to Postgres directly. */
export const hasPgbouncer = existsSync(PGBOUNCER) || Boolean(process.env.CI);

/** Postgres behind pgbouncer in transaction mode, with fewer connections than one process asks for. */
export async function startPooledPostgres(folder) {
  chmodSync(folder, 0o711);
  const [postgres, port] = [await startTestPostgres(folder), await freePort()];
  const [config, users] = ['pgbouncer.ini', 'users.txt'].map((name) => join(folder, name));
  writeFileSync(users, '"runnel" "test"\n', { mode: 0o644 });
  const lines = [
    ...['[databases]', `* = host=127.0.0.1 port=${postgres.port}`, '[pgbouncer]'],
    ...['listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir ='],
    ...['auth_type = scram-sha-256', `auth_file = ${users}`, 'pool_mode = transaction'],
    ...['default_pool_size = 6', 'server_round_robin = 1'],
  ];
  writeFileSync(config, lines.join('\n'), { mode: 0o644 });
  const pooler = await new Supervised({
    name: 'pgbouncer',
    command: PGBOUNCER,
    args: [config],
    // It refuses to run as root.
    options: { env: {}, ...(process.getuid() === 0 && NOBODY) },
    ready: /process up/,
    stopSignal: 'SIGKILL',
  }).start();
  return {
    url: postgres.url.replace(`:${postgres.port}`, `:${port}`),
    postgres,
    async stop() {
      await pooler.stop();
      await postgres.process.stop();
    },
  };
}
