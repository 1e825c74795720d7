import { z } from 'zod';
import { Name, pageOf, pageQuery } from '../primitives';
import { Prompt, PromptRef } from '../prompts';
import { operation } from './operation';

const read = { method: 'GET', scope: 'read' } as const;

export const PROMPT_OPERATIONS = {
  ListPromptRefs: operation({
    ...read,
    summary: 'The prompts of a run and its descendants: breadth first, each once.',
    path: '/v1/runs/{run_id}/prompt-refs',
    input: { run_id: z.string(), ...pageQuery },
    output: pageOf(PromptRef),
  }),
  PutPrompt: operation({
    summary: 'Save a Liquid template. Its version is its hash.',
    method: 'PUT',
    path: '/v1/prompts/{prompt_id}',
    scope: 'write',
    input: { prompt_id: Name, template: z.string().min(1).max(1_000_000) },
    output: Prompt,
  }),
  GetPrompt: operation({
    ...read,
    summary: 'Get a prompt, as last saved unless a version is named.',
    path: '/v1/prompts/{prompt_id}',
    input: { prompt_id: z.string(), version: Name.optional() },
    output: Prompt,
  }),
  ListPrompts: operation({
    ...read,
    summary: 'List prompts.',
    path: '/v1/prompts',
    input: pageQuery,
    output: pageOf(Prompt),
  }),
};
