# A gateway with its store in PostgreSQL. docs/deployment.md has the steps.
name: closurebound

x-closurebound: &closurebound
  build: {context: ../.., target: launchers}
  environment:
    PGPASSWORD: &password ${STORE_PASSWORD:?set STORE_PASSWORD, or write it to .env}
  depends_on:
    db: {condition: service_healthy}
  networks: [default, store]
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # It can change neither its policy nor its grants, and never sees the issuer key.
  gateway:
    <<: *closurebound
    ports: ["127.0.0.1:8080:8080"]  # for any other address, add TLS first
    volumes:
      - ./workspace:/workspace:ro
      - grants:/workspace/grants:ro
      - keys:/workspace/keys:ro
      - state:/workspace/state
      - data:/srv/data
    stop_grace_period: 15s
    restart: unless-stopped

  # For every other command, as in `docker compose run --rm operator approve`.
  operator:
    <<: *closurebound
    profiles: [operator]
    command: [status]
    healthcheck: {disable: true}
    volumes:
      - ./workspace:/workspace:ro
      - grants:/workspace/grants
      - keys:/workspace/keys
      - state:/workspace/state
      - data:/srv/data
      - issuer:/home/closurebound

  db:
    image: postgres:16
    environment:
      POSTGRES_USER: closurebound
      POSTGRES_PASSWORD: *password
    networks: [store]
    volumes: ["db:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets the database up answers on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, closurebound]
      interval: 2s
      retries: 30
    restart: unless-stopped

networks:
  store: {internal: true}

volumes: {data: {}, db: {}, grants: {}, issuer: {}, keys: {}, state: {}}
