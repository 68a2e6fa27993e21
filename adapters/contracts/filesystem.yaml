version: 1
name: filesystem
revision: 1
packages: ["npm:@modelcontextprotocol/server-filesystem"]
paths: filesystem-server
# The server checks arguments and paths before it touches anything.
clean_errors:
  - "MCP error -32602: Input validation error"
  - "Access denied - "
  - "Parent directory does not exist: "
tools:
  read_file: &read-text
    effects: &read
      - {op: file.read, target: {arg: path}}
    payload: [head, tail]
  read_text_file: *read-text
  read_media_file: {effects: *read}
  get_file_info: {effects: *read}
  list_directory: {effects: *read}
  list_directory_with_sizes: {effects: *read, payload: [sortBy]}
  read_multiple_files:
    effects:
      - {op: file.read, target: {arg: paths, each: true}}
  directory_tree:
    effects:
      - reader: folder.tree
        with: &walked {path: {arg: path}, exclude: {arg: excludePatterns, optional: true}}
    payload: [excludePatterns]
  search_files:
    effects:
      - {reader: folder.walk, with: *walked}
    payload: [pattern, excludePatterns]
  list_allowed_directories:
    # It names the server's folders, of which "." is the first.
    effects:
      - {op: file.read, target: "."}
  write_file:
    effects:
      - {op: file.write, target: {arg: path}}
    payload: [content]
    clean_errors: ["ENOENT: "]
  edit_file:
    # Its answer is a diff, so an edit reads the file too.
    effects:
      - by: {arg: dryRun, default: false}
        cases:
          true: *read
          false:
            - {op: file.write, target: {arg: path}}
            - {op: file.read, target: {arg: path}}
    payload: [edits]
    clean_errors: ["Could not find exact match for edit:", "ENOENT: "]
  create_directory:
    effects:
      - {reader: folder.make, with: {path: {arg: path}}}
  move_file:
    effects:
      - {reader: folder.move, with: {source: {arg: source}, destination: {arg: destination}}}
    clean_errors: ["Destination already exists: ", "ENOENT: "]
