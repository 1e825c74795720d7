import { pathToFileURL } from 'node:url';
import { bundle } from '../../tools/build/bundle.js';
import hideEnvironment from './minimal-environment.js';
import { installClients } from '../clients/install.js';

/** What npm needs to reach its registry, for the tests that install a package. */
const FOR_NPM =
  /^(npm_config_(?!local_prefix|prefix|global)\w+|NODE_EXTRA_CA_CERTS|SSL_CERT_FILE|(https?|no)_proxy)$/i;

/** Finds nats-server and the outside clients once, and hides the rest of the environment. */
export default async function prepareEnvironment() {
  const outfile = 'node_modules/.cache/runnel/find-nats.mjs';
  await bundle({ entryPoints: ['libs/embedded/src/nats/find-nats.ts'], outfile });
  const { findNatsServer } = await import(pathToFileURL(outfile).href);
  const names = Object.keys(process.env);
  const forNpm = Object.fromEntries(
    names.filter((name) => FOR_NPM.test(name)).map((name) => [name, process.env[name]]),
  );
  hideEnvironment();
  process.env.RUNNEL_NATS_SERVER = await findNatsServer(
    { ...process.env, ...forNpm },
    console.error,
  );
  installClients({ ...process.env, ...forNpm });
  process.env.RUNNEL_TEST_NPM_ENV = JSON.stringify(forNpm);
}
