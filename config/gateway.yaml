# yaml-language-server: $schema=schemas/gateway.schema.json
# What exists. Copy this file to .closurebound/ in a project, beside a policy.yaml.
# Relative paths start from that folder, so `..` is the project.
version: 1
servers:
  files:
    command: npx
    args: [-y, "@modelcontextprotocol/server-filesystem", ..]
  git:
    command: uvx
    args: [mcp-server-git, --repository, .]  # the server reads its arguments from its cwd
    cwd: ..
