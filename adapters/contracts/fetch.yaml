version: 1
name: fetch
revision: 1
packages: ["pypi:mcp-server-fetch"]
tools:
  fetch:
    # The server first asks the same origin for /robots.txt. That request holds nothing of the
    # call's but the origin, so it needs no clause of its own.
    effects:
      - {reader: http.request, with: {url: {arg: url}}}
    payload: [max_length, start_index, raw]
