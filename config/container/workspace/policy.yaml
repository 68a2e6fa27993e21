# Callers may read the `data` volume, write below its out/ when you confirm, and ask the time.
version: 1
tasks:
  files:
    servers: [files]
    allow:
      - {op: file.read, target: /srv/data/**}
      - {op: file.write, target: /srv/data/out/**, ask: true}
  time:
    servers: [time]
    allow:
      - {op: db.read, target: time/clock}
deny:
  - {op: "file.*", target: ["**/.env", "**/*.pem"]}
