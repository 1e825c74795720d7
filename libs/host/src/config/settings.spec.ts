import { setImmediate as tick } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { limitPerUser } from '@runnel/contracts';
import { parseConfigFile } from './config-file';
import { readEnvironment } from './environment';
import { requireFeature, Settings } from './settings';

const CLEAN =
  'providers:\n  main:\n    type: openai-chat\n    base_url: http://127.0.0.1:9/v1\n    api_key: ${KEY}\n    model: 4.10\nlimits:\n  json_depth: 7\ntelemetry_enabled: no\n';
const parse = (bytes) => parseConfigFile('f.yaml', Buffer.from(bytes), { KEY: ' k\r' });

describe('the configuration file', () => {
  it.each([
    ['as it is', CLEAN],
    ['with a BOM', `\ufeff${CLEAN}`],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['with CR', CLEAN.replaceAll('\n', '\r')],
    ['with stray spaces', CLEAN.replaceAll('\n', '  \n').replace('model:', 'model :  ')],
    ['with no-break spaces', CLEAN.replaceAll(' ', '\u00a0')],
    ['with empty sections', `${CLEAN}features:\ncors: ~\n`],
    ['in UTF-16LE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['in UTF-16BE without a BOM', Buffer.from(CLEAN, 'utf16le').swap16()],
  ])('reads the same %s', (_how, bytes) => {
    expect(parse(bytes)).toEqual({
      providers: {
        main: {
          type: 'openai-chat',
          base_url: 'http://127.0.0.1:9/v1',
          api_key: 'k',
          model: '4.10',
        },
      },
      limits: { json_depth: 7 },
      telemetry_enabled: false,
    });
  });

  it.each([
    ['limits:\n  json_depth: deep', 'f.yaml:2: limits.json_depth must be a number'],
    ['\n\nprovidres: {}', 'f.yaml:3: providres is not a known field; did you mean "providers"?'],
    [
      'providers:\n  a:\n    type: gpt',
      'f.yaml:3: providers.a.type must be one of: anthropic, openai, openai-chat, echo',
    ],
    ['providers:\n  a:\n    type: openai', 'f.yaml:2: providers.a.model is required'],
    ['limits: {}\nlimits: {}', 'f.yaml:2: at limits: Map keys must be unique'],
    ['limits:\n\tjson_depth: 1', 'f.yaml:2: at json_depth: Tabs are not allowed as indentation'],
    ['just words', 'f.yaml:1: the file must be an object'],
    [
      Buffer.from('# ok\n# caf\xe9', 'latin1'),
      'f.yaml:2: this line is not UTF-8; save the file as UTF-8',
    ],
  ])('refuses %j with its line and key', (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });
});

describe('a setting', () => {
  const settings = () =>
    new Settings(
      { timeouts: { first_token_ms: 1, idle_ms: 1, run_ms: 1 }, limits: { json_depth: 1 } },
      readEnvironment({
        RUNNEL_TIMEOUTS_IDLE_MS: '2',
        RUNNEL_TIMEOUTS_RUN_MS: '2',
        RUNNEL_TIMEOUTS_FIRST_TOKEN_MS: '2',
      }),
    );

  it('comes from the override, the tenant, the environment, the file or the default, in that order', () => {
    const all = settings();
    const tenant = { timeouts: { first_token_ms: 3, idle_ms: 3 } };
    const explained = all.override({ timeouts: { first_token_ms: 4 } }, () => all.explain(tenant));
    expect(explained).toEqual(
      expect.arrayContaining([
        { key: 'timeouts.first_token_ms', value: 4, layer: 'override' },
        { key: 'timeouts.idle_ms', value: 3, layer: 'tenant' },
        { key: 'timeouts.run_ms', value: 2, layer: 'environment' },
        { key: 'limits.json_depth', value: 1, layer: 'file' },
        { key: 'audit_logging_enabled', value: true, layer: 'default' },
      ]),
    );
  });

  it('is overridden only within its scope, which nests and does not disturb a concurrent one', async () => {
    const all = settings();
    const scoped = (run_ms) =>
      all.override({ timeouts: { run_ms } }, async () => {
        await tick();
        return all.override({ timeouts: { idle_ms: 9 } }, () => all.get().timeouts);
      });
    expect(await Promise.all([scoped(10), scoped(20)])).toMatchObject([
      { run_ms: 10, idle_ms: 9 },
      { run_ms: 20, idle_ms: 9 },
    ]);
    expect(all.get().timeouts.run_ms).toBe(2);
    expect(() => all.override({ timeouts: { run_ms: -1 } }, () => {})).toThrow('timeouts.run_ms');
  });

  it('that is read only at the start cannot be overridden', () => {
    expect(() => settings().override({ limits: { body_bytes: 5 } }, () => {})).toThrow(
      'limits.body_bytes is read only at the start',
    );
  });

  it('has the defaults that are promised', () => {
    expect(new Settings().get()).toMatchObject({
      telemetry_enabled: true,
      features: { memory: true, workspaces: true, mcp: true, own_provider_keys: true },
      limits: {
        body_bytes: 16 * 1024 * 1024,
        json_depth: 64,
        commands_per_second: 1000,
        running_runs: 10_000,
        open_streams: 50_000,
      },
    });
    expect(new Settings().get().limits.live_sessions).toBeUndefined();
  });

  it('names a variable that it cannot read', () => {
    expect(() => readEnvironment({ RUNNEL_TELEMETRY_ENABLED: 'maybe' })).toThrow(
      'RUNNEL_TELEMETRY_ENABLED must be a boolean',
    );
    expect(readEnvironment({ RUNNEL_CORS_ORIGINS: 'http://a, http://b' })).toEqual({
      cors: { origins: ['http://a', 'http://b'] },
    });
  });

  it('gates a feature for one tenant', () => {
    expect(() => requireFeature(settings().get({ features: { mcp: false } }), 'mcp')).toThrow(
      'features.mcp is off',
    );
    expect(settings().get({ features: { mcp: false } }).features.memory).toBe(true);
  });
});

describe('a default', () => {
  it.each([
    [20, 10],
    [5000, 500],
  ])("gives a user a tenth of a tenant's %i runs, and at least ten", (running_runs, share) => {
    expect(
      limitPerUser(new Settings({ limits: { running_runs } }).get().limits, 'running_runs'),
    ).toBe(share);
  });

  it('waits a minute for a rate limit', () => {
    expect(new Settings({}).get().routing.max_rate_limit_wait_ms).toBe(60_000);
  });
});

describe('a feature', () => {
  it.each([
    ['off', false],
    ['acme, globex', ['acme', 'globex']],
    ['["acme"]', ['acme']],
  ])('in a variable reads %s as %j', (text, mcp) => {
    expect(readEnvironment({ RUNNEL_FEATURES_MCP: text })).toEqual({ features: { mcp } });
  });

  it('that is misspelt is refused, and is not taken for the name of a tenant', () => {
    expect(() => parse('features:\n  mcp: flase\n')).toThrow(
      'f.yaml:2: features.mcp must be a boolean',
    );
  });

  it('that the environment turns off stays off for a tenant', () => {
    const settings = new Settings({}, readEnvironment({ RUNNEL_FEATURES_MCP: 'false' }));
    expect(settings.of({ id: 'acme', settings: { features: { mcp: true } } }).features.mcp).toBe(
      false,
    );
  });

  it('stays off for a tenant that had turned it on before the operator turned it off', () => {
    const settings = new Settings({
      features: { mcp: false, workspaces: ['acme'] },
      user_tokens: { strict: true },
    });
    const own = () => ({
      features: { mcp: true, workspaces: true },
      user_tokens: { strict: false },
    });
    expect(['acme', 'other'].map((id) => settings.of({ id, settings: own() }))).toMatchObject([
      { features: { mcp: false, workspaces: true }, user_tokens: { strict: true } },
      { features: { mcp: false, workspaces: false } },
    ]);
    expect(settings.explain(own(), 'other')).toContainEqual({
      key: 'features.mcp',
      value: false,
      layer: 'file',
    });
  });
});
