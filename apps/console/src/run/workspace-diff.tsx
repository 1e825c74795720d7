import type { Run } from '@runnel/client';
import type { ReactElement } from 'react';
import { Fault } from '../parts/page';

const MAX_LINES = 2000;
const TONES: Record<string, string> = { '+': 'added', '-': 'removed', '@': 'quiet' };

export function WorkspaceDiff({
  workspace: { path, diff, rolled_back, error },
}: {
  workspace: NonNullable<Run['workspace']>;
}): ReactElement {
  const lines = diff?.patch?.split('\n') ?? diff?.changed_paths ?? [];
  const size = diff && `${diff.files_changed} changed, +${diff.insertions} −${diff.deletions}`;
  return (
    <>
      <h2>Workspace</h2>
      <p className="quiet">
        {[
          path,
          size,
          rolled_back && 'rolled back',
          diff?.patch_ref && `the whole patch is at /v1/artifacts/${diff.patch_ref}`,
        ]
          .filter(Boolean)
          .join(' · ')}
      </p>
      <Fault error={error ? { message: error } : null} />
      {lines.length > 0 && (
        <pre className="card patch" tabIndex={0}>
          {lines.slice(0, MAX_LINES).map((line, at) => (
            <div key={at} className={TONES[line.charAt(0)]}>
              {line}
            </div>
          ))}
          {lines.length > MAX_LINES && `… and ${lines.length - MAX_LINES} more lines`}
        </pre>
      )}
    </>
  );
}
