version: 1
name: claude-code
revision: 1
# Claude Code's own tools, for a server with `hook: claude-code`.
tools:
  Read:
    effects:
      - &read {op: file.read, target: {arg: file_path}}
    payload: [offset, limit, pages]
  Write:
    effects:
      # It makes the folders above the file too.
      - &write {reader: folder.make, with: {path: {arg: file_path}}}
    payload: [content]
  Edit:
    effects: [*write, *read]
    payload: [old_string, new_string, replace_all]
  MultiEdit:
    effects: [*write, *read]
    payload: [edits]
  NotebookEdit:
    effects:
      - {op: file.write, target: {arg: notebook_path}}
      - {op: file.read, target: {arg: notebook_path}}
    payload: [cell_id, new_source, cell_type, edit_mode]
  Glob:
    effects:
      - {reader: search.names, with: {path: {arg: path, optional: true}, glob: {arg: pattern}}}
  Grep:
    effects:
      - reader: search.content
        with: {path: {arg: path, optional: true}, glob: {arg: glob, optional: true}}
    payload:
      [pattern, type, output_mode, -i, -o, -n, -A, -B, -C, context, head_limit, offset, multiline]
  Bash:
    effects:
      - &bash {reader: shell.bash, with: {command: {arg: command}}}
    payload: [command, description, timeout, run_in_background, dangerouslyDisableSandbox]
  Monitor:
    effects: [*bash]
    payload: [command, description, timeout_ms, persistent]
  WebFetch:
    effects:
      - {reader: http.request, with: {url: {arg: url}}}
    payload: [prompt]
  LSP:
    effects:
      - {op: file.read, target: {arg: filePath}}
    payload: [operation, line, character, query]
  # What these do is not known, but for the file that they take in.
  Artifact:
    effects:
      - {op: tool.call, target: {join: [$server, Artifact]}}
      - {op: file.read, target: {arg: file_path, optional: true}}
    payload: [action, favicon, limit, scope, title, description, label, url, force, capabilities, contract]
  Projects:
    effects:
      - {op: tool.call, target: {join: [$server, Projects]}}
      - {op: file.read, target: {arg: local_path, optional: true}}
    payload: [method, path, content, present_to_user, query, n]
  Workflow:
    effects:
      - {op: tool.call, target: {join: [$server, Workflow]}}
      - {op: file.read, target: {arg: scriptPath, optional: true}}
    payload: [script, name, args, resumeFromRunId, title, description]
