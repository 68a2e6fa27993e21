version: 1
name: git
revision: 1
packages: ["pypi:mcp-server-git"]
paths: os
# A tool's clean errors come from checks that it makes before it changes anything or runs a hook.
tools:
  git_status:
    effects:
      - {reader: git.status, with: &repository {repository: {arg: repo_path}}}
  git_log:
    effects: &history
      - {reader: git.history, with: *repository}
    payload: [max_count, start_timestamp, end_timestamp]
  git_branch:
    effects: *history
    payload: [branch_type, contains, not_contains]
  git_diff_unstaged:
    effects:
      - {reader: git.diff_unstaged, with: *repository}
    payload: [context_lines]
  git_diff_staged:
    effects:
      - {reader: git.diff_staged, with: *repository}
    payload: [context_lines]
  git_diff:
    effects:
      - {reader: git.diff, with: {repository: {arg: repo_path}, revision: {arg: target}}}
    payload: [target, context_lines]
  git_show:
    effects:
      - {reader: git.show, with: {repository: {arg: repo_path}, revision: {arg: revision}}}
    payload: [revision]
  git_add:
    effects:
      - {reader: git.add, with: {repository: {arg: repo_path}, files: {arg: files}}}
    payload: [files]
    clean_errors:
      - "Error executing tool git_add: Repository path '"
      - "Error executing tool git_add: Path '"
  git_reset:
    effects:
      - {reader: git.reset, with: *repository}
    clean_errors: ["Error executing tool git_reset: Repository path '"]
  git_commit:
    effects:
      - {reader: git.commit, with: *repository}
    payload: [message]
    clean_errors:
      - "Error executing tool git_commit: Repository path '"
      - "Error executing tool git_commit: No changes staged for commit."
  git_create_branch:
    effects:
      - {reader: git.create_branch, with: {repository: {arg: repo_path}, name: {arg: branch_name}}}
    payload: {new_branch: branch_name, base: base_branch}
    clean_errors:
      - "Error executing tool git_create_branch: Repository path '"
      - "Error executing tool git_create_branch: Cannot create branch '"
      - "Error executing tool git_create_branch: HEAD is detached, "
      - "Error executing tool git_create_branch: Invalid branch name: '"
      - "Error executing tool git_create_branch: Invalid base branch: '"
      - "Error executing tool git_create_branch: No item found with id "
  git_checkout:
    effects:
      - {reader: git.checkout, with: {repository: {arg: repo_path}, revision: {arg: branch_name}}}
    payload: {checkout: branch_name}
    clean_errors: ["Error executing tool git_checkout: Repository path '"]
