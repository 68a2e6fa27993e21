# The agent may edit src/ and tests/, and commit when you say so. For config/gateway.yaml.
# With one task per server, an update of one server stops only that server.
version: 1
tasks:
  files:
    servers: [files]
    allow:
      - {op: file.read, target: ../**}
      - {op: [file.write, file.delete], target: [../src/**, ../tests/**]}
  git:
    servers: [git]
    allow:
      - {op: vcs.read, target: ..}
      - {op: vcs.write, target: .., ask: true}
deny:
  - {op: "file.*", target: ["**/.env", "**/*.pem"]}
