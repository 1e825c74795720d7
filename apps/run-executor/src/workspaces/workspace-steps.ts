import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import {
  hasCode,
  messageOf,
  type DataOf,
  type WorkspaceDiff,
  type WorkspaceOptions,
} from '@runnel/contracts';
import { EventLog, MAX_INLINE_BYTES } from '@runnel/event-log';
import { requireFeature } from '@runnel/host';
import { Sessions } from '@runnel/sessions';
import { hasEnded, note, workspaceOf, type WorkspaceProgress } from '@runnel/sessions/domain';
import {
  changedPaths,
  locateWorkspace,
  readable,
  restore,
  scan,
  ShadowRepository,
  type Entry,
  type Manifest,
  type Workspace,
} from '@runnel/tools';
import { RunFailure, type LeasedRun } from '../leased-run';
import { ownerKey, WorkspaceTurns } from './workspace-turns';

type Snapshot = DataOf<'workspace.snapshotted'>;

const DEFAULT_MAX_PATCH_BYTES = 1024 * 1024;

/** A run's workspace: its turn and a snapshot before the first step; a diff and any rollback after the last. */
@Injectable()
export class WorkspaceSteps {
  private readonly haveTurn = new WeakSet<LeasedRun>();

  constructor(
    private readonly turns: WorkspaceTurns,
    private readonly log: EventLog,
    private readonly sessions: Sessions,
  ) {}

  /** Says whether there was anything to do. */
  async enter(leased: LeasedRun): Promise<boolean> {
    const options = workspaceOf(leased.run);
    if (!options) return false;
    // A child that works in an ancestor's workspace takes a turn, and is covered by that one's snapshot.
    const isOwn = options === leased.run.options.workspace;
    const { tools = [], permission_mode } = leased.options;
    const mayWrite =
      (isOwn && options.rollback_on_failure === true) ||
      (permission_mode !== 'plan' && tools.some(({ type }) => isOwn || type === 'workspace'));
    const needsTurn = mayWrite && !this.haveTurn.has(leased);
    if (!needsTurn && (leased.run.workspace || !isOwn)) return false;
    requireFeature(leased.config, 'workspaces');
    const workspace = locateWorkspace(leased.config.workspaces, leased.journal.ref.tenant, options);
    if (needsTurn) {
      await this.turns.waitForTurn(leased, workspace.path);
      this.haveTurn.add(leased);
      return true;
    }
    const data = await this.snapshot(leased, workspace, 'before').catch((error: unknown) => {
      throw hasCode(error, 'unavailable')
        ? error
        : new RunFailure('invalid_workspace', `Cannot snapshot the workspace: ${messageOf(error)}`);
    });
    await leased.write((session) =>
      leased.run.workspace
        ? []
        : note(session, leased.lease, { type: 'workspace.snapshotted', data }),
    );
    return true;
  }

  /** Takes the next closing step. A step that cannot be done is recorded, and the run still ends. */
  async close(leased: LeasedRun): Promise<void> {
    const { workspace: progress, options } = leased.run;
    if (!progress || !options.workspace) return;
    const event = await this.nextClosing(leased, progress, options.workspace).catch(
      (thrown: unknown) => {
        if (hasCode(thrown, 'unavailable')) throw thrown;
        const error = messageOf(thrown);
        return progress.diffed
          ? ({ type: 'workspace.restored', data: { error } } as const)
          : ({ type: 'workspace.diffed', data: { diff: null, error } } as const);
      },
    );
    const before = JSON.stringify(progress);
    await leased.write((session) =>
      JSON.stringify(progress) === before ? note(session, leased.lease, event) : [],
    );
  }

  /** Clears up after a run that has ended. What this misses, the next run there sweeps up. */
  async leave(leased: LeasedRun): Promise<void> {
    const { workspace, record } = leased.run;
    // A tombstone can reach the journal ahead of the ending that it follows.
    if (!workspaceOf(leased.run) || !(hasEnded(record) || leased.session.erased)) return;
    if (workspace)
      await shadowOf(leased, placeOf(workspace.before))
        ?.remove()
        .catch(() => undefined);
    await this.turns.release(ownerKey(leased)).catch(() => undefined);
  }

  private async nextClosing(
    leased: LeasedRun,
    { before, after, diffed }: WorkspaceProgress,
    options: WorkspaceOptions,
  ): Promise<Parameters<typeof note>[2]> {
    // The run may have made another repository here, so only the path is looked up again.
    const workspace = placeOf(before);
    if (
      locateWorkspace(leased.config.workspaces, leased.journal.ref.tenant, {
        path: options.path,
        strategy: 'hash',
      }).path !== before.path
    )
      throw new Error('the path leads elsewhere than when the run began');
    const shadow = shadowOf(leased, workspace);
    if (!after && !diffed)
      return {
        type: 'workspace.snapshotted',
        data: await this.snapshot(leased, workspace, 'after'),
      };
    if (after && !diffed)
      return {
        type: 'workspace.diffed',
        data: { diff: await this.diff(leased, before, after, options, shadow) },
      };
    if (!shadow || !before.tree) throw new Error('a hash snapshot cannot be rolled back');
    // The run may have made the workspace larger than a snapshot takes, and must still be undone.
    const now = await scan(workspace.path, {
      ...leased.config.workspaces,
      max_files: Infinity,
      max_bytes: Infinity,
    });
    await restore(workspace.path, now, await this.manifestOf(leased, before), shadow, before.tree);
    return { type: 'workspace.restored', data: {} };
  }

  private async snapshot(
    leased: LeasedRun,
    workspace: Workspace,
    phase: Snapshot['phase'],
  ): Promise<Snapshot> {
    const { path, strategy } = workspace;
    const shadow = shadowOf(leased, workspace);
    if (phase === 'before') {
      await shadow?.sweep(this.turns.isLive);
      await shadow?.create(ownerKey(leased));
    }
    const manifest = await scan(path, leased.config.workspaces);
    const tree = await shadow?.store(manifest);
    const bytes = Buffer.from(JSON.stringify([...manifest]));
    const manifest_ref = await this.keep(leased, 'application/json', bytes);
    return { path, strategy, phase, manifest_ref, tree, git_folder: workspace.gitFolder };
  }

  private async diff(
    leased: LeasedRun,
    before: Snapshot,
    after: Snapshot,
    options: WorkspaceOptions,
    shadow?: ShadowRepository,
  ): Promise<WorkspaceDiff> {
    const changed_paths = changedPaths(
      await this.manifestOf(leased, before),
      await this.manifestOf(leased, after),
    ).map(readable);
    const diff = {
      files_changed: changed_paths.length,
      insertions: 0,
      deletions: 0,
      changed_paths,
      has_patch: false,
    };
    if (!shadow || !before.tree || !after.tree || before.tree === after.tree) return diff;
    Object.assign(diff, await shadow.countLines(before.tree, after.tree));
    if (options.capture_patch === false) return diff;
    const bytes = await shadow.patch(before.tree, after.tree);
    const asText =
      bytes.length <= (options.max_patch_bytes ?? DEFAULT_MAX_PATCH_BYTES) && isUtf8(bytes);
    const asArtifact = !asText || bytes.length > MAX_INLINE_BYTES;
    return {
      ...diff,
      has_patch: true,
      ...(asText && { patch: bytes.toString() }),
      ...(asArtifact && {
        patch_ref: await this.keep(leased, 'text/x-diff', bytes),
      }),
    };
  }

  private async keep({ journal }: LeasedRun, mediaType: string, bytes: Buffer): Promise<string> {
    const ref = await this.log.artifacts.put(journal.ref, { mediaType, bytes });
    await this.sessions.removeArtifactsIfErased(journal.ref);
    return ref;
  }

  private async manifestOf({ journal }: LeasedRun, { manifest_ref }: Snapshot): Promise<Manifest> {
    const { bytes } = await this.log.artifacts.get(journal.ref.tenant, manifest_ref);
    return new Map(JSON.parse(bytes.toString()) as [string, Entry][]);
  }
}

function placeOf({ path, strategy, git_folder }: Snapshot): Workspace {
  return { path, strategy, gitFolder: git_folder };
}

function shadowOf(leased: LeasedRun, { path, gitFolder }: Workspace): ShadowRepository | undefined {
  return gitFolder
    ? new ShadowRepository(path, gitFolder, hash('sha256', ownerKey(leased)).slice(0, 32))
    : undefined;
}
