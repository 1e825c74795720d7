import { hash } from 'node:crypto';
import type { OnApplicationShutdown } from '@nestjs/common';
import { RunnelError, type JsonObject, type Prompt, type Tool } from '@runnel/contracts';
import { quoteLongNumbers } from '@runnel/json';
import { jsonPieces, pauseIfLarge, pauser } from '@runnel/pacing';
import { LRUCache } from 'lru-cache';
import type { TextTasks } from './text-worker';
import { Workers } from './workers';

/** Whose turn at the workers a task takes: a user's, or else its tenant's. */
export function workOwner(tenant: string, userId?: string | null): string {
  return `${tenant}/${userId ?? ''}`;
}

/** Compiles, matches and renders callers' schemas and templates, off the main thread. */
export class TextWork implements OnApplicationShutdown {
  private readonly workers = new Workers<TextTasks>('text-worker');
  /** By digest. Most requests bring the same tools as the last. */
  private readonly usableSchemas = new LRUCache<string, true>({ max: 10_000 });

  async requireUsableSchemas(owner: string, tools: readonly Tool[]): Promise<void> {
    const pause = pauser();
    for (const [at, tool] of tools.entries()) {
      if (!('input_schema' in tool) || !tool.input_schema) continue;
      const json = JSON.stringify(tool.input_schema);
      const digest = hash('sha256', json);
      await pause(json.length);
      if (this.usableSchemas.get(digest)) continue;
      const fault = await this.schemaFault(owner, tool.input_schema, json);
      if (fault)
        throw new RunnelError(
          'invalid_request',
          `tools[${at}].input_schema is not usable: ${fault}`,
        );
      this.usableSchemas.set(digest, true);
    }
  }

  /** Why a schema cannot describe a tool's input, if it cannot. */
  async schemaFault(
    owner: string,
    schema: JsonObject,
    json = JSON.stringify(schema),
  ): Promise<string | undefined> {
    if ((schema.type ?? 'object') !== 'object') return 'its "type" must be "object"';
    return this.workers.run(owner, 'schemaFault', json);
  }

  /** What is wrong with a call's input, going by its tool's schema. */
  async inputFault(
    owner: string,
    schema: JsonObject,
    input: JsonObject,
  ): Promise<string | undefined> {
    return this.workers
      .run(owner, 'inputFault', JSON.stringify(schema), JSON.stringify(input))
      .catch(() => "it could not be checked against the tool's schema");
  }

  /** What is wrong with a model's JSON, going by the run's schema. Rejects if the schema cannot say. */
  outputFault(owner: string, schema: JsonObject, json: string): Promise<string | undefined> {
    return this.workers.run(owner, 'valueFault', JSON.stringify(schema), json, 'output');
  }

  async requireValidTemplate(owner: string, template: string): Promise<void> {
    const fault = await this.workers.run(owner, 'templateFault', template);
    if (fault) throw new RunnelError('invalid_request', `template is not valid Liquid: ${fault}`);
  }

  async render(
    owner: string,
    { id, template }: Prompt,
    variables: JsonObject = {},
  ): Promise<string> {
    const json = (await Array.fromAsync(jsonPieces(variables))).join('');
    await pauseIfLarge(json.length);
    const result = await this.workers.run(owner, 'render', template, quoteLongNumbers(json));
    if ('text' in result) return result.text;
    throw result.isMissing
      ? new RunnelError(
          'missing_variable',
          `prompt.variables lacks a value that the prompt "${id}" needs: ${result.fault}`,
        )
      : new RunnelError(
          'invalid_request',
          `The prompt "${id}" cannot be rendered: ${result.fault}`,
        );
  }

  onApplicationShutdown(): Promise<void> {
    return this.workers.close();
  }
}
