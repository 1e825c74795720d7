import { expect, it } from '@jest/globals';
import { ProviderConfig } from './provider-config';

it.each([
  [{ type: 'bedrock', access_key_id: 'a' }, ['secret_access_key is required with access_key_id']],
  [
    { type: 'bedrock', secret_access_key: 's' },
    ['access_key_id is required with secret_access_key'],
  ],
  [{ type: 'bedrock', access_key_id: 'a', secret_access_key: 's', region: 'eu-west-1' }, []],
  [{ type: 'vertex', region: 'us-central1' }, ['region is only for the type bedrock']],
  [{ type: 'google', project: 'p' }, ['project is only for the type vertex']],
])('judges the provider %j', (provider, faults) => {
  const { error } = ProviderConfig.safeParse({ model: 'm', ...provider });
  expect((error?.issues ?? []).map(({ path, message }) => `${path} ${message}`)).toEqual(faults);
});
