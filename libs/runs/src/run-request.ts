import type { Vouched } from '@runnel/access';
import type { UserGrant } from '@runnel/access/domain';
import { RunOptions, type DataOf, type Utterance } from '@runnel/contracts';

export type Requested = DataOf<'run.requested'>;

export interface RunRequest extends Partial<
  Pick<
    Requested,
    | 'labels'
    | 'metadata'
    | 'start'
    | 'parent_run_id'
    | 'replaces'
    | 'compacts'
    | 'records'
    | 'titles'
    | 'start_at'
  >
> {
  runId: string;
  /** Without it, the rendered prompt is the input. */
  input: Utterance[] | undefined;
  options: RunOptions;
  /** The agent that a linked child run names. */
  agentId?: string;
  /** Set if a user token asks. */
  user?: UserGrant;
  vouched?: Vouched;
  /** For the child run of an agent tool. */
  called?: { agentId: string; callId: string };
}
