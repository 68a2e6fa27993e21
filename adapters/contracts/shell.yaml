version: 1
name: shell
revision: 1
packages: ["pypi:mcp-shell-server"]
paths: os
# No other error is clean, not even "Command not allowed": the server words a failed stage's own
# stderr in the same way, so a command could claim that it never ran.
clean_errors: ["Input validation error: "]
tools:
  shell_execute:
    effects:
      - reader: shell.server
        with:
          command: {arg: command}
          directory: {arg: directory, optional: true}
          stdin: {arg: stdin, optional: true}
    payload: [command, stdin, timeout]
