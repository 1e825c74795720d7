import { pathToFileURL } from 'node:url';
import { bundle } from '../../apps/cli/scripts/bundle.js';

const KEPT =
  /^(PATH|HOME|TMPDIR|XDG_CACHE_HOME|CI|TERM|FORCE_COLOR|NO_COLOR|JEST_.*|RUNNEL_(RECORDINGS|NATS_SERVER|BROWSER|SEED|FAULTS|BROKERS))$/;
/** What npm needs to reach its registry, for the tests that install a package. */
const FOR_NPM =
  /^(npm_config_(?!local_prefix|prefix|global)\w+|NODE_EXTRA_CA_CERTS|SSL_CERT_FILE|(https?|no)_proxy)$/i;

/** Finds nats-server once, and hides all variables that a test or a benchmark has no need of. */
export default async function prepareEnvironment() {
  const outfile = 'node_modules/.cache/runnel/find-nats.mjs';
  await bundle({ entryPoints: ['libs/embedded/src/nats/find-nats.ts'], outfile });
  const { findNatsServer } = await import(pathToFileURL(outfile).href);
  const names = Object.keys(process.env);
  const forNpm = Object.fromEntries(
    names.filter((name) => FOR_NPM.test(name)).map((name) => [name, process.env[name]]),
  );
  for (const name of names) if (!KEPT.test(name)) delete process.env[name];
  process.env.RUNNEL_NATS_SERVER = await findNatsServer(
    { ...process.env, ...forNpm },
    console.error,
  );
  process.env.RUNNEL_TEST_NPM_ENV = JSON.stringify(forNpm);
}
