import type { EventData, Input, InputPart, Part, Run, RunOptions } from '@runnel/client';
import { client, signedIn } from '../signed-in';

export interface Request {
  sequence: number;
  data: EventData['run.requested'];
}

/** The label by which a run names the one that has tried it again. */
export const RETRIED_AS = 'retried_as';

export async function retry(run: Run, request: Request): Promise<Run> {
  const again = await startAgain(run, request);
  // The retry stands even if the old run has no room for a label.
  await client
    .updateRun({ run_id: run.id, labels: { [RETRIED_AS]: again.id } })
    .catch(() => undefined);
  return again;
}

/** The last turn of a live session is tried again in place. Any other is tried in a fork, so that no later turn is lost. */
async function startAgain(run: Run, { sequence, data }: Request): Promise<Run> {
  const { id, last_run, ended_at } = await client.getSession({ session_id: run.session_id });
  const input = await Promise.all(
    data.input.map(async ({ role, content }) => ({
      role,
      content: (await Promise.all(content.map(asInput))).flat(),
    })),
  );
  const { [RETRIED_AS]: _earlier, ...labels } = run.labels;
  const request = { ...optionsOf(data), input, labels, metadata: run.metadata };
  if (!ended_at && last_run?.id === run.id)
    return client.startRun({ ...request, session_id: id, replaces: run.id });
  const fork = await client.forkSession({ session_id: id, sequence: sequence - 1 });
  return client.startRun({ ...request, session_id: fork.id });
}

/** What the request itself set, and every policy that bound it. The rest comes from the agent as it is now. */
function optionsOf({ options, own = [], prompt, user_system }: Request['data']): RunOptions {
  const kept = Object.entries(options).filter(([name]) => [...own, 'policies'].includes(name));
  // A prompt's variables are not stored, but its text is.
  const added = [own.includes('prompt') && prompt?.text, user_system].filter(Boolean);
  return {
    ...Object.fromEntries(kept),
    ...(added.length > 0 && { system: [options.system, ...added].filter(Boolean).join('\n\n') }),
  } satisfies Partial<Input<'StartRun'>>;
}

async function asInput(part: Part): Promise<InputPart[]> {
  switch (part.type) {
    case 'text':
    case 'refusal':
      return [{ type: 'text', text: part.text }];
    case 'reasoning':
      return [];
    case 'tool_call':
      return [{ type: part.type, call_id: part.call_id, name: part.name, text: part.text }];
    case 'tool_result':
      return [{ type: part.type, call_id: part.call_id, text: part.text, is_error: part.is_error }];
    case 'image': {
      const { type, url, media_type, detail } = part;
      return [{ type, url, media_type, detail, data: await bytesOf(part) }];
    }
    case 'file': {
      const { type, url, media_type, filename } = part;
      return [{ type, url, media_type, filename, data: await bytesOf(part) }];
    }
  }
}

/** In base64. */
async function bytesOf({
  data,
  ref,
}: {
  data?: string;
  ref?: string;
}): Promise<string | undefined> {
  if (!ref) return data;
  const response = await fetch(`/v1/artifacts/${encodeURIComponent(ref)}`, {
    headers: { authorization: `Bearer ${signedIn()?.token}` },
  });
  if (!response.ok) throw new Error(`An attachment cannot be read: status ${response.status}.`);
  const bytes = new Uint8Array(await response.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
}
