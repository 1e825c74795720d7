import type { Failure } from '@runnel/contracts';

/** Lowers each value that is over its ceiling, and gives a warning for it. */
export function cutDown<Name extends string, Values extends Partial<Record<Name, number | null>>>(
  values: Values,
  ceilings: Partial<Record<Name, number>>,
): { values: Values; warnings: Failure[] } {
  const over = Object.entries<number | undefined>(ceilings).filter(
    ([name, ceiling = Infinity]) => (values[name as Name] ?? 0) > ceiling,
  );
  return {
    values: { ...values, ...Object.fromEntries(over) },
    warnings: over.map(([name, ceiling]) => ({
      code: 'limit_lowered',
      message: `${name} was cut down to ${ceiling}, the most that a user token may set here.`,
    })),
  };
}
