# The agent may read the project and its history, secrets aside. For config/gateway.yaml.
version: 1
tasks:
  review:
    allow:
      - {op: [file.read, vcs.read], target: ../**}
deny:
  - {op: "file.*", target: ["**/.env", "**/*.pem"]}
