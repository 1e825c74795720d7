import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { freePort } from '@runnel/embedded';
import { Api, watch } from '../support/api';
import { describeWith } from '../support/needs';
import { NGINX, startNginx } from '../support/nginx';
import { heldRun, useSystem } from '../support/system';
import { until } from '../support/until';

describeWith(NGINX)('behind nginx, with gzip on and an idle time-out of two seconds', () => {
  const system = useSystem(() => ({ streams: { heartbeat_ms: 300 } }));
  let nginx;
  beforeAll(async () => {
    const port = await freePort();
    const location = `proxy_pass ${system.runnel.info.url}; proxy_set_header Host $http_host; proxy_read_timeout 2s;`;
    nginx = await startNginx(
      `gzip on; gzip_types *; gzip_proxied any; gzip_min_length 1; server { listen 127.0.0.1:${port}; location / { ${location} } }`,
      port,
    );
  });
  afterAll(() => nginx.stop());

  it('tokens arrive one by one, and a silent provider does not end the stream', async () => {
    const api = new Api(nginx.url, system.api.key);
    const { run, call } = await heldRun({ ...system, api }, await api.session(), '');
    const viewer = await watch(run.stream_url, { headers: { 'accept-encoding': 'gzip' } });
    expect([
      viewer.response.headers.get('server'),
      viewer.response.headers.get('content-encoding'),
    ]).toEqual([expect.stringContaining('nginx'), 'gzip']);
    for (const text of ['a', 'ab', 'abc']) {
      call.text(text.at(-1));
      await viewer.sees(text);
    }
    const before = viewer.comments;
    await until(() => viewer.comments > before + 10, 'a silence longer than the time-out');
    call.text('d').finish();
    expect([(await viewer.done).text, viewer.types.at(-1)]).toEqual(['abcd', 'run.completed']);
  });
});
