import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { startEndpoints } from '../support/endpoint';
import { startMcpServer } from '../support/mcp-server';
import { describeWith } from '../support/needs';
import { query, startTestPostgres } from '../support/postgres';
import { MockProvider } from '../support/provider/mock-provider';
import { Runnel, scratchFolder } from '../support/runnel';
import { until } from '../support/until';

describeWith('/usr/bin/openssl')('a company network', () => {
  const folder = scratchFolder();
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  const [stops, tunnels] = [[], []];
  let refuses = false;
  let runnel, provider, mcp, endpoints, postgres, urls;

  async function listening(server) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    stops.push(() => server.close());
    return server.address().port;
  }
  function joinTo(client, port) {
    const target = connect(port, '127.0.0.1');
    for (const [from, to] of [
      [client, target],
      [target, client],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  }
  /** The same server over HTTPS, under the private certificate. */
  async function secured(url) {
    const { port, pathname } = new URL(url);
    const options = { cert: readFileSync(certFile), key: readFileSync(keyFile) };
    return `https://localhost:${await listening(createTlsServer(options, (client) => joinTo(client, port)))}${pathname}`;
  }

  beforeAll(async () => {
    chmodSync(folder, 0o711);
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-out', certFile, '-keyout', keyFile], {
      stdio: 'ignore',
    });
    postgres = await startTestPostgres(folder);
    const [{ data_directory: data }] = await query(postgres.url, 'show data_directory');
    for (const [name, file] of [
      ['server.crt', certFile],
      ['server.key', keyFile],
    ]) {
      writeFileSync(join(data, name), readFileSync(file), { mode: 0o600 });
      execFileSync('chown', ['--reference', data, join(data, name)]);
    }
    await query(postgres.url, 'alter system set ssl = on');
    await query(postgres.url, 'select pg_reload_conf()');

    [provider, mcp, endpoints] = [
      await MockProvider.start(),
      await startMcpServer(),
      await startEndpoints(),
    ];
    const { base_url } = provider.config();
    urls = {
      main: await secured(base_url),
      exempt: await secured(base_url),
      mcp: await secured(mcp.url),
      hooks: await secured(endpoints.url),
    };
    const proxy = createServer().on('connect', ({ url, headers }, client) => {
      if (refuses) return client.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
      tunnels.push({ target: url, login: headers['proxy-authorization'] });
      client.write('HTTP/1.1 200 Connection established\r\n\r\n');
      joinTo(client, url.split(':')[1]);
    });
    const proxyUrl = `http://me:p%40ss@127.0.0.1:${await listening(proxy)}`;

    runnel = new Runnel();
    writeFileSync(
      join(runnel.folder, '.env'),
      `MOCK_KEY="${provider.config().api_key}"\nDATABASE_URL=postgres://the-apps-own\nRUNNEL_SWEEP_MS=often\n`,
    );
    runnel.configure({
      providers: {
        main: { ...provider.config(), base_url: urls.main, api_key: '${MOCK_KEY}' },
        exempt: { ...provider.config(), base_url: urls.exempt },
        local: provider.config(),
        unreached: { ...provider.config(), base_url: await secured(base_url) },
      },
      mcp_servers: { tools: { url: urls.mcp } },
      allowed_webhook_urls: [urls.hooks],
      routing: { max_attempts: 1 },
      stores: { artifact: { adapter: 'jetstream' } },
      log: { flush: false },
    });
    const env = {
      HTTPS_PROXY: proxyUrl,
      HTTP_PROXY: proxyUrl,
      no_proxy: `.example.test, ${new URL(urls.exempt).host}`,
      NODE_EXTRA_CA_CERTS: certFile,
      DATABASE_URL: `${postgres.url}?sslmode=require&sslrootcert=${certFile}`,
      // This answers 404 to whatever is no webhook.
      OTEL_EXPORTER_OTLP_ENDPOINT: endpoints.url,
      OTEL_BSP_SCHEDULE_DELAY: '20',
    };
    await Object.assign(runnel, { args: [], env }).start();
  });
  afterAll(async () => {
    await runnel.remove();
    for (const stop of [...stops, provider.stop.bind(provider), mcp.stop, endpoints.stop])
      await stop();
    await postgres.process.stop();
    rmSync(folder, { recursive: true, force: true });
  });

  it('sends providers, MCP and webhooks through HTTPS_PROXY, but for NO_PROXY and a local model, with a key from .env', async () => {
    const { api } = runnel;
    const hook = await endpoints.add(api, ['run.completed'], undefined, urls.hooks);
    provider.script((call) => call.tool('peek', { value: 'x' }).finish());
    const run = await api.once('Hi', { tools: [{ type: 'mcp', server: 'tools' }] });
    expect(run.warnings).toEqual([]);
    expect([run.status, run.provider, mcp.calls]).toMatchObject([
      'completed',
      'main',
      [{ traceparent: expect.stringContaining(run.trace_id) }],
    ]);
    await until(() => hook.calls.length === 1);
    for (const name of ['exempt', 'local'])
      expect(await api.once('Hi', { provider: name })).toMatchObject({
        status: 'completed',
        provider: name,
      });
    expect(new Set(tunnels.map(({ target }) => target))).toEqual(
      new Set([urls.main, urls.mcp, urls.hooks].map((url) => new URL(url).host)),
    );
    expect(new Set(tunnels.map(({ login }) => login))).toEqual(
      new Set([`Basic ${btoa('me:p@ss')}`]),
    );
    expect((await api.get('/v1/runs?status=Completed&limit=1')).data).toHaveLength(1);
  });

  it("keeps the proxy's password out of a run's error", async () => {
    refuses = true;
    const run = await runnel.api
      .once('Hi', { provider: 'unreached' })
      .finally(() => (refuses = false));
    expect(run.error.message).toContain("the operator's proxy answered 407");
    expect(JSON.stringify(await runnel.api.events(run)) + runnel.run.stderr).not.toMatch(
      /p(%40|@)ss/,
    );
  });

  it('says once that the collector refuses spans, and that nothing uses a store', async () => {
    await runnel.api.once('Hi');
    await until(() => runnel.run.stderr.includes('cannot export traces'));
    expect(
      runnel.run.stderr.match(/cannot export traces|Nothing in Runnel uses stores\.artifact\./g),
    ).toHaveLength(2);
  });

  it("names the cause and the cure when Postgres's certificate is from a private authority", async () => {
    const env = { DATABASE_URL: `${postgres.url}?sslmode=require`, NODE_EXTRA_CA_CERTS: undefined };
    const replica = await runnel.serve('projector', {
      ...env,
      RUNNEL_SECRET: readFileSync(join(runnel.data, 'secret'), 'utf8'),
    });
    await until(() =>
      /certificate of Postgres is not trusted.*sslrootcert/.test(replica.run.stderr),
    );
    expect(await runnel.cli(['doctor'], { env })).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/not trusted.*\n.*sslrootcert/),
    });
    expect(
      (
        await runnel.cli(['doctor'], {
          env: { ...env, DATABASE_URL: `${postgres.url}?sslmode=no-verify` },
        })
      ).stdout,
    ).toMatch(/ok +postgres/);
  });
});
