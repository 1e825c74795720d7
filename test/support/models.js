// An application's own models, each from a package of the AI SDK.
import { createAnthropic } from '@ai-sdk/anthropic';
import { createGoogle } from '@ai-sdk/google';

export default {
  models: {
    mine: createGoogle({ apiKey: 'own-key', baseURL: process.env.CLOUD_URL })('gemini-3-flash'),
    theirs: createAnthropic({ apiKey: 'mock-key', baseURL: `${process.env.MOCK_URL}/v1` })(
      'claude-sonnet-4-5',
    ),
  },
};
