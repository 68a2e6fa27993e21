# The gateway on HTTP, as user 10001. `--target launchers` adds npx, uvx and git for local servers.
FROM debian:trixie-slim AS base
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates python3 \
 && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
WORKDIR /src
COPY constraints.txt pyproject.toml README.md ./
COPY adapters adapters
COPY closurebound closurebound
COPY gateway gateway
RUN python3 -m venv /opt/pip \
 && /opt/pip/bin/pip install -c constraints.txt uv \
 && python3 -m venv --without-pip /opt/closurebound \
 && /opt/pip/bin/pip --python /opt/closurebound/bin/python install -c constraints.txt '.[postgres]'

FROM base AS gateway
# A new volume takes its owner from the folder that it covers.
RUN groupadd --gid 10001 closurebound \
 && useradd --uid 10001 --gid 10001 --create-home closurebound \
 && install -d -o 10001 -g 10001 /workspace /workspace/grants /workspace/keys /srv/data \
 && install -d -o 10001 -g 10001 -m 700 /workspace/state
COPY --from=build /opt/closurebound /opt/closurebound
COPY config/container/health.py /opt/health.py
ENV PATH=/opt/closurebound/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin CLOSUREBOUND_HOME=/workspace
USER 10001:10001
WORKDIR /workspace
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=8s --start-period=10s CMD ["python3", "-I", "/opt/health.py", "8080"]
ENTRYPOINT ["closurebound"]
CMD ["serve", "--http", "0.0.0.0:8080"]

FROM gateway AS launchers
USER 0:0
RUN apt-get update \
 && apt-get install -y --no-install-recommends git nodejs npm \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/pip/bin/uv /opt/pip/bin/uvx /usr/local/bin/
USER 10001:10001

FROM gateway
