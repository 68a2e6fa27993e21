# Paths are those inside the container. The empty folders beside this file are mount points.
version: 1
store: postgresql://closurebound@db/closurebound  # the password is in PGPASSWORD
http:
  hosts: [gateway]  # its name for other containers
servers:
  files:
    command: npx
    args: [-y, "@modelcontextprotocol/server-filesystem", /srv/data]
  time:
    command: uvx
    args: [mcp-server-time]
