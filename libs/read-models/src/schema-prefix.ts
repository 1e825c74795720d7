import { OperationNodeTransformer, type KyselyPlugin, type SchemableIdentifierNode } from 'kysely';
import { SCHEMAS } from './tables';

const OWN: ReadonlySet<string> = new Set(SCHEMAS);
const QUALIFIER = new RegExp(`\\b(${SCHEMAS.join('|')})\\.`, 'g');

class Prefixer extends OperationNodeTransformer {
  constructor(private readonly prefix: string) {
    super();
  }

  protected override transformSchemableIdentifier(
    node: SchemableIdentifierNode,
  ): SchemableIdentifierNode {
    const { schema } = node;
    return schema && OWN.has(schema.name)
      ? { ...node, schema: { ...schema, name: this.prefix + schema.name } }
      : node;
  }
}

/** Renames the schema of each table that a query names through kysely. Raw SQL must use `sql.table`. */
export function schemaPrefixPlugin(prefix: string): KyselyPlugin {
  const prefixer = new Prefixer(prefix);
  return {
    transformQuery: ({ node }) => prefixer.transformNode(node),
    transformResult: ({ result }) => Promise.resolve(result),
  };
}

/** The same for a migration's statement, which is plain text. A prefix needs no quotes. */
export function withSchemaPrefix(statement: string, prefix: string): string {
  return statement.replace(QUALIFIER, `${prefix}$1.`);
}
