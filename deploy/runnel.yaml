# With no provider, the offline echo answers. docs/configuration.md has the rest.
providers: {}
#  main: { type: anthropic, model: claude-sonnet-4-6 }
