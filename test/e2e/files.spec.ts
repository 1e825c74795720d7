import { randomBytes } from 'node:crypto';
import { request } from 'node:http';
import { describe, expect, it } from '@jest/globals';
import OpenAI, { toFile } from 'openai';
import { storedKeys } from '../support/nats';
import { PROTOCOLS } from '../support/provider/mock-provider';
import { useSystem } from '../support/system';
import { until } from '../support/until';

const MB = 1024 * 1024;
const system = useSystem(() => ({ limits: { files_per_user: 3 } }));

const pdf = (bytes = 100) => Buffer.concat([Buffer.from('%PDF-1.7\n'), randomBytes(bytes)]);
const png = (bytes = 100) =>
  Buffer.concat([Buffer.from('\x89PNG\r\n', 'latin1'), randomBytes(bytes)]);
const sdk = ({ url, key } = system.api) =>
  new OpenAI({ baseURL: `${url}/v1`, apiKey: key, maxRetries: 0 });
const upload = async (bytes, name, api, type) =>
  sdk(api).files.create({ file: await toFile(bytes, name, { type }), purpose: 'user_data' });
const saying = (...parts) => [
  { role: 'user', content: [{ type: 'text', text: 'Read' }, ...parts] },
];
const last = () => system.provider.calls.at(-1);
const stored = () => storedKeys(system.runnel, 'files');

describe('an upload', () => {
  it("larger than a request's body is stored, read, sent to a model and deleted by the OpenAI SDK", async () => {
    const { api } = system;
    const bytes = pdf(18 * MB);
    const file = await upload(bytes, 'Jahresübersicht.pdf');
    expect(await sdk().files.retrieve(file.id)).toMatchObject({
      object: 'file',
      bytes: bytes.length,
      filename: 'Jahresübersicht.pdf',
      media_type: 'application/pdf',
    });
    expect(
      Buffer.from(await (await sdk().files.content(file.id)).arrayBuffer()).equals(bytes),
    ).toBe(true);
    const part = { type: 'file', file_id: file.id };
    expect(await api.refusal('POST', '/v1/runs', { input: saying(part, part) })).toEqual([
      413,
      'payload_too_large',
    ]);
    const session = await api.session({ run_defaults: { provider: 'anthropic' } });
    await api.turn(session, saying(part));
    expect([(await sdk().files.delete(file.id)).deleted, await stored()]).toEqual([true, []]);
    await api.turn(session, 'And?');
    expect(last().body.messages[0].content[1].source.data === bytes.toString('base64')).toBe(true);
  });

  it('that is too large, of no known type, badly formed or cut off leaves nothing behind', async () => {
    const { api } = system;
    const form = (body) =>
      api.refusal('POST', '/v1/files', body, { 'content-type': 'multipart/form-data; boundary=b' });
    const head = '--b\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n';
    expect([
      await upload(pdf(21 * MB), 'large.pdf').catch(({ status }) => status),
      await upload(Buffer.of(0, 1, 255, 0, 0), 'a.exe').catch(({ status }) => status),
      await form(`${head}No end`),
      await form(
        `${head}Text\r\n--b\r\nContent-Disposition: form-data; name="colour"\r\n\r\nred\r\n--b--`,
      ),
      await form(`${head}One\r\n${head}Two\r\n--b--`),
      await api.as('wrong').refusal('POST', '/v1/files', `${head}Text\r\n--b--`, {
        'content-type': 'multipart/form-data; boundary=b',
      }),
    ]).toEqual([413, 415, ...Array(3).fill([400, 'invalid_request']), [401, 'unauthenticated']]);
    expect(await stored()).toEqual([]);

    const headers = {
      authorization: `Bearer ${api.key}`,
      'content-type': 'multipart/form-data; boundary=b',
    };
    const slow = request(`${api.url}/v1/files`, { method: 'POST', headers }).on('error', () => {});
    slow.write(head + 'x'.repeat(MB));
    await until(async () => (await stored()).length > 3, 'the first bytes to reach the store');
    slow.destroy();
    await until(async () => (await stored()).length === 0, 'the store to be cleared');
  });

  it('belongs to its user and its tenant, within a quota, and is erased with its user', async () => {
    const { api } = system;
    const [ann, bob] = [await api.asUser('ann', { strict: true }), await api.asUser('bob')];
    const stranger = api.as(
      (await api.post('/v1/keys', { tenant: 'other', scopes: ['admin'] })).key,
    );
    const { id, user_id } = await upload(pdf(MB), 'a.pdf', ann);
    const input = saying({ type: 'file', file_id: id });
    for (const other of [bob, stranger])
      for (const args of [
        ['GET', `/v1/files/${id}`],
        ['GET', `/v1/files/${id}/content`],
        ['DELETE', `/v1/files/${id}`],
        ['POST', '/v1/runs', { input }],
      ])
        expect(await other.refusal(...args)).toEqual([404, 'file_not_found']);
    const text = { filename: 'a.txt', data: 'SGk=' };
    expect([
      user_id,
      (await ann.once(input)).status,
      await bob.refusal('POST', '/v1/files', { ...text, user_id: 'ann' }),
    ]).toEqual(['ann', 'completed', [403, 'forbidden']]);
    await api.post('/v1/files', { ...text, user_id: 'ann' });
    await ann.post('/v1/files', text);
    expect(await ann.refusal('POST', '/v1/files', text)).toEqual([429, 'limit_exceeded']);
    expect([(await api.ok('DELETE', '/v1/users/ann')).files, await stored()]).toEqual([3, []]);
    await until(async () =>
      (await api.get('/v1/audit?action=file.deleted')).data.some(
        ({ resource }) => resource === `file/${id}`,
      ),
    );
  });

  it('is served so that a browser cannot run it', async () => {
    const { id } = await upload(
      Buffer.from('<script>alert(1)</script>'),
      'a"; b.html',
      system.api,
      'text/html',
    );
    const { headers } = await system.api.request('GET', `/v1/files/${id}/content`);
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-type': 'text/plain',
      'content-disposition': expect.stringMatching(/^attachment; filename\*=UTF-8''[\w%.]+$/),
      'x-content-type-options': 'nosniff',
      'content-security-policy': 'sandbox',
    });
  });
});

describe('a file in a message', () => {
  it.each(PROTOCOLS)(
    'reaches %s as a PDF, as text in any encoding, and as an uploaded image',
    async (provider) => {
      const [data, image] = [pdf().toString('base64'), png()];
      const { id } = await upload(image, 'photo');
      const run = await system.api.once(
        saying(
          { type: 'file', media_type: 'application/pdf', data },
          {
            type: 'file',
            filename: 'a.csv',
            url: `data:text/csv;base64,${Buffer.from('\ufeffGröße;3', 'utf16le').toString('base64')}`,
          },
          { type: 'file', file_id: id },
          { type: 'file', media_type: 'application/pdf', url: 'https://example.com/a.pdf' },
        ),
        { provider },
      );
      expect(
        [data, 'Größe;3', 'https://example.com/a.pdf'].map((text) => last().prompt.includes(text)),
      ).toEqual([true, true, true]);
      expect([
        last().images.some((one) => one.endsWith(image.toString('base64'))),
        run.warnings.length,
      ]).toEqual([true, Number(provider === 'openai-chat')]);
    },
  );

  it.each([
    [{ media_type: 'application/zip', data: 'AAAA' }, 'media_type'],
    [{ media_type: 'text/plain' }, 'one of'],
    [{ media_type: 'text/plain', data: '/w==' }, 'UTF-8'],
  ])('%j is refused', async (part, words) => {
    const { status, body } = await system.api.request('POST', '/v1/runs', {
      input: saying({ type: 'file', ...part }),
    });
    expect([status, body.detail]).toEqual([400, expect.stringContaining(words)]);
  });

  it('has an address in the transcript that needs no header, opens nothing else, and ends with its session', async () => {
    const { api } = system;
    const user = await api.asUser('cy', { strict: true });
    const session = await user.session({ id: 'a/b ü' });
    const images = [png(), png(MB)];
    await user.turn(
      session,
      saying(
        ...images.map((bytes) => ({
          type: 'image',
          media_type: 'image/png',
          data: bytes.toString('base64'),
        })),
      ),
    );
    const [small, large] = (await user.get(`${session.path}/messages`)).data[0].content
      .slice(1)
      .map(({ url }) => url);
    const inChat = (await user.get(`/v1/ai-sdk/chat/${encodeURIComponent(session.id)}`)).messages[0]
      .parts[2].url;
    for (const [url, bytes] of [
      [small, images[0]],
      [large, images[1]],
      [inChat, images[1]],
    ]) {
      const response = await fetch(url);
      expect([
        response.headers.get('content-type'),
        Buffer.from(await response.arrayBuffer()).equals(bytes),
      ]).toEqual(['image/png', true]);
    }
    const { search, searchParams } = new URL(small);
    const statusOf = async (url) => (await fetch(url)).status;
    expect([
      await statusOf(large.split('?')[0] + search),
      await statusOf(large.split('?')[0]),
      (await statusOf(`${api.url}${session.path}/stream${search}`)) >= 400,
      (await api.as(searchParams.get('token')).request('GET', session.path)).status,
    ]).toEqual([401, 401, true, 401]);
    await user.ok('DELETE', session.path);
    expect(await statusOf(small)).toBe(404);
  });
});
