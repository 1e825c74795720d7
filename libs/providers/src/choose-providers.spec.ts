import { describe, expect, it } from '@jest/globals';
import { Settings } from '@runnel/host';
import { chooseProviders } from './choose-providers';

describe('the providers', () => {
  const env = { OPENAI_API_KEY: 'usual' };

  it('are echo alone when none is named, whatever keys are about', () => {
    expect(chooseProviders({}, undefined, env)).toEqual({ echo: { type: 'echo', model: 'echo' } });
  });

  it('are led by --model', () => {
    expect(
      Object.entries(chooseProviders({ e: { type: 'echo' } }, 'openai/org/gpt', env))[0],
    ).toEqual(['openai', { type: 'openai', api_key: 'usual', model: 'org/gpt' }]);
    expect(chooseProviders({}, 'ollama/llama', env)).toEqual({
      ollama: { type: 'openai-chat', base_url: 'http://127.0.0.1:11434/v1', model: 'llama' },
    });
    expect(() => chooseProviders({}, 'gpt-5', env)).toThrow('unknown provider "gpt-5"');
    expect(() => chooseProviders({}, 'openai', env)).toThrow('the form is PROVIDER/MODEL');
  });

  it("take Google's usual key for --model google/…", () => {
    expect(
      chooseProviders({}, 'google/gemini-3-flash', { GOOGLE_GENERATIVE_AI_API_KEY: 'g' }),
    ).toEqual({
      google: { type: 'google', api_key: 'g', model: 'gemini-3-flash' },
    });
  });

  it("give a vendor's usual key to no other address", () => {
    const other = { type: 'openai-chat', base_url: 'http://127.0.0.1:9/v1', model: 'm' };
    expect(chooseProviders({ other }, undefined, env)).toEqual({ other });
  });
});

describe("a vendor's usual key", () => {
  it.each([
    ['openai-chat', 'https://api.anthropic.com/v1', 'of-anthropic'],
    ['anthropic', 'https://api.openai.com', 'of-openai'],
    ['openai', undefined, 'of-openai'],
    ['openai', 'https://api.openai.com.example.com/v1', undefined],
  ])('for the type %s at %s is %s', (type, base_url, key) => {
    const env = { OPENAI_API_KEY: 'of-openai', ANTHROPIC_API_KEY: 'of-anthropic' };
    expect(
      chooseProviders({ main: { type, base_url, model: 'm' } }, undefined, env).main.api_key,
    ).toBe(key);
  });
});

describe('a setting', () => {
  it("names the environment for what --model or a vendor's variable puts in the file's place", () => {
    const file = {
      providers: { main: { type: 'openai', model: 'a', price: { input: 1, output: 2 } } },
    };
    const all = new Settings(file, {}, (configured) =>
      chooseProviders(configured, 'main/b', { OPENAI_API_KEY: 'dummy' }),
    );
    expect(
      all
        .explain()
        .filter(({ key }) => /^providers.main.(type|model|api_key|price.input)$/.test(key)),
    ).toEqual(
      expect.arrayContaining([
        { key: 'providers.main.type', value: 'openai', layer: 'file' },
        { key: 'providers.main.price.input', value: 1, layer: 'file' },
        { key: 'providers.main.model', value: 'b', layer: 'environment' },
        { key: 'providers.main.api_key', value: '[redacted]', layer: 'environment' },
      ]),
    );
  });
});
