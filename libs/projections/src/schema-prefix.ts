import { OperationNodeTransformer, type KyselyPlugin, type SchemableIdentifierNode } from 'kysely';

class Prefixer extends OperationNodeTransformer {
  /** A query within another passes through here twice. */
  private readonly prefixed = new WeakSet<SchemableIdentifierNode>();

  constructor(private readonly prefix: string) {
    super();
  }

  protected override transformSchemableIdentifier(
    node: SchemableIdentifierNode,
  ): SchemableIdentifierNode {
    const { schema } = node;
    if (!schema || this.prefixed.has(node)) return node;
    const renamed = { ...node, schema: { ...schema, name: this.prefix + schema.name } };
    this.prefixed.add(renamed);
    return renamed;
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

/** Prefixes the schema in a migration's statement, which is plain text. A prefix needs no quotes. */
export function withSchemaPrefix(statement: string, schema: string, prefix: string): string {
  return statement.replace(new RegExp(`\\b${schema}\\.`, 'g'), `${prefix}${schema}.`);
}
