import type { Answerer, PermissionMode, Policy, ToolRunner } from '@runnel/contracts';
import { brokenToolRules } from '../policies/tool-rules';

/** What deciding needs to know of a tool. */
export interface ToolFacts {
  name: string;
  /** The tool's name on its own server, if it had to be offered under another. Rules match both. */
  alias?: string;
  runner: ToolRunner;
  /** `none` is for a tool that Runnel has no say over, or whose own calls are each checked. `note` changes only memory. */
  effect: 'none' | 'read' | 'note' | 'edit' | 'other';
  repeatable: boolean;
  answeredBy?: Answerer;
}

export type Permission = 'allow' | 'ask' | 'deny';

export function permissionFor({ effect }: ToolFacts, mode: PermissionMode = 'default'): Permission {
  if (effect === 'none' || effect === 'read' || mode === 'bypass_permissions') return 'allow';
  if (effect === 'note') return mode === 'plan' ? 'deny' : 'allow';
  if (mode === 'accept_edits' && effect === 'edit') return 'allow';
  return mode === 'plan' || mode === 'dont_ask' ? 'deny' : 'ask';
}

/** A tool that could never run is not offered. */
export function isOffered(
  tool: ToolFacts,
  policies: readonly Policy[],
  mode: PermissionMode | undefined,
): boolean {
  const forbidden = brokenToolRules(policies, tool).some(
    ({ action }) => action !== 'request_approval',
  );
  return !forbidden && !(mode === 'plan' && permissionFor(tool, mode) === 'deny');
}
