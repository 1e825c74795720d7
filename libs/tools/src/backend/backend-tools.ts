import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { requireWebhook, type Tenant } from '@runnel/access/domain';
import { RunnelError, type Config } from '@runnel/contracts';
import { Settings } from '@runnel/host';
import { cleanJson, JsonMeter, parseExact } from '@runnel/json';
import { Endpoints, networkCodeOf } from '@runnel/webhooks';
import { DEFERRED, OutcomeUnknown, type ToolDefinition } from '../tool';

const RETRY_PAUSES_MS = [250, 1000];
/** With these faults no connection was made, so the endpoint cannot have had the request. */
const NOT_SENT =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|UND_ERR_CONNECT_TIMEOUT|bad port)$/;
const MAX_ERROR_BYTES = 4096;

interface BackendTool {
  name: string;
  webhook: string;
  read_only?: boolean;
  idempotent?: boolean;
}

/** Tools that the application's backend runs, at a webhook's endpoint. */
@Injectable()
export class BackendTools {
  constructor(
    private readonly endpoints: Endpoints,
    private readonly settings: Settings,
  ) {}

  of(
    tenant: Tenant,
    { name, webhook: id, read_only = false, idempotent = false }: BackendTool,
  ): Pick<ToolDefinition, 'runner' | 'effect' | 'repeatable' | 'answeredBy' | 'run'> {
    const webhook = requireWebhook(tenant, id);
    const repeatable = read_only || idempotent;
    const run: ToolDefinition['run'] = async (
      input,
      { callId, userId = null, sessionId, runId, traceparent, signal: stop },
    ) => {
      const {
        limits,
        webhooks: { tool_timeout_ms },
      } = this.settings.get();
      const signal = AbortSignal.any([stop, AbortSignal.timeout(tool_timeout_ms)]);
      const post = {
        // A provider's id for a call is unique only within its session.
        id: `call_${hash('sha256', `${tenant.id}/${runId}/${callId}`, 'base64url').slice(0, 32)}`,
        body: JSON.stringify({
          call_id: callId,
          name,
          input,
          user_id: userId,
          session_id: sessionId,
          run_id: runId,
        }),
        traceparent,
        signal,
      };
      let mayHaveRun = false;
      for (let retry = 0; ; retry++) {
        const pauseMs = RETRY_PAUSES_MS[retry];
        try {
          const response = await this.endpoints.post(tenant.id, webhook, post);
          if (response.status < 500 || !repeatable || pauseMs === undefined)
            return await resultOf(response, limits);
          await response.body?.cancel();
        } catch (error) {
          if (error instanceof Refused) throw error;
          // The model may repeat this to its user, so it says nothing of the operator's settings.
          if (error instanceof RunnelError)
            throw new Refused(`The tool is not available (${error.code}). The call was not run.`);
          if (signal.aborted)
            throw new OutcomeUnknown(`the endpoint took over ${tool_timeout_ms} ms`);
          const code = networkCodeOf(error);
          mayHaveRun ||= !NOT_SENT.test(code);
          if (pauseMs === undefined || (mayHaveRun && !repeatable))
            throw mayHaveRun
              ? new OutcomeUnknown(`the connection was lost (${code})`)
              : new Error(
                  `The tool's endpoint could not be reached (${code}). The call was not run.`,
                );
        }
        await sleep(pauseMs, undefined, { signal: stop });
      }
    };
    return {
      runner: 'webhook',
      effect: read_only ? 'read' : 'other',
      repeatable,
      answeredBy: 'key',
      run,
    };
  }
}

class Refused extends Error {}

async function resultOf(response: Response, limits: Config['limits']): Promise<unknown> {
  const { status, ok, headers } = response;
  // A 4xx says what was wrong with the call. A 5xx may hold a stack, which the model could repeat to its user.
  if (status >= 400 && status < 500)
    throw new Refused(
      `The tool's endpoint answered ${status}: ${await textOf(response, MAX_ERROR_BYTES)}`,
    );
  if (!ok || status === 202) {
    await response.body?.cancel();
    if (ok) return DEFERRED;
    throw new Refused(`The tool's endpoint answered ${status}.`);
  }
  const text = await textOf(response, limits.tool_output_bytes + 4);
  if (
    !/[/+]json\b/i.test(headers.get('content-type') ?? '') ||
    Buffer.byteLength(text) > limits.tool_output_bytes
  )
    return text;
  try {
    new JsonMeter(limits).read(text);
    return cleanJson(parseExact(text), limits);
  } catch {
    return text;
  }
}

/** Reads no more than is asked for, however much the endpoint sends. */
async function textOf({ body }: Response, maxBytes: number): Promise<string> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    chunks.push(chunk);
    if ((bytes += chunk.length) >= maxBytes) break;
  }
  return Buffer.concat(chunks, Math.min(bytes, maxBytes)).toString();
}
