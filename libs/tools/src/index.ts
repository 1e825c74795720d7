export * from './mcp/mcp-servers';
export * from './tool';
export * from './workspace/locate';
export * from './workspace/manifest';
export * from './workspace/restore';
export * from './workspace/shadow-repository';
export * from './workspace/shell';
export * from './workspace/workspace-tools';
