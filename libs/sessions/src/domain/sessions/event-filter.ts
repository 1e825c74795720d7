export interface EventFilter {
  run_id?: string;
  /** Event types, or groups such as `run.*`. */
  type?: readonly string[];
}

export function wantsType({ type: wanted }: EventFilter, type: string): boolean {
  return (
    !wanted?.length ||
    wanted.some((name) => (name.endsWith('*') ? type.startsWith(name.slice(0, -1)) : name === type))
  );
}

export function wantsRun({ run_id }: EventFilter, runId: string | undefined): boolean {
  return run_id === undefined || run_id === runId;
}
