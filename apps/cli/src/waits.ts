import type { Client, Wait } from '@runnel/client';

export type RunsWait = Wait & { run_id: string };

/** What a run waits for, with a child's waits in place of the child. */
export async function waitsOf(client: Client, run_id: string): Promise<RunsWait[]> {
  const waits: RunsWait[] = [];
  for (const wait of (await client.getRun({ run_id })).waiting_for)
    waits.push(...(wait.run_id ? await waitsOf(client, wait.run_id) : [{ ...wait, run_id }]));
  return waits;
}

export const describeCall = ({ name, input }: Pick<Wait, 'name' | 'input'>): string =>
  `${name} ${JSON.stringify(input)}`;
