/** By name, which also gives their order: the statements of each step. */
export type Migrations = Record<string, string[]>;

/** One projection's place in Postgres. Each service that writes there has its own. */
export interface Schema {
  name: string;
  migrations: Migrations;
  /** The events that the projection reads, with `*` for the tenant. */
  subjects: string[];
}

/** A projection's subjects for one tenant, of one kind of resource or of any. */
export function projectedOf({ subjects }: Schema, tenant: string, kind = ''): string[] {
  return subjects
    .filter((subject) => subject.includes(`*.${kind}`))
    .map((subject) => subject.replace('*', tenant));
}
