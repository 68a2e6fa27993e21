version: 1
name: github
revision: 1
packages: ["npm:@modelcontextprotocol/server-github"]
# GitHub's own refusals. "Invalid input" is not among them: the server also says it of an answer
# that it cannot parse, after the change was made.
clean_errors:
  - "Validation Error: "
  - "Not Found: "
  - "Authentication Failed: "
  - "Permission Denied: "
  - "Rate Limit Exceeded: "
# The server pastes owners, repositories, paths and branches into its URLs unescaped. Each is
# therefore a part of some `join`, which refuses a value that could leave its place.
tools:
  get_file_contents:
    effects:
      - op: vcs.read
        target: &file
          as: url
          join:
            - &repo
              join: [&hub "https://github.com", &owner {arg: owner, as: lower}, &name {arg: repo, as: lower}]
            - files
            - {arg: path, as: subpath}
    payload: [branch]
  list_commits:
    effects:
      - {op: vcs.read, target: {as: url, join: [*repo, commits]}}
    payload: [sha, page, perPage]
  create_or_update_file:
    effects:
      - &branch
        op: vcs.write
        target: {as: url, join: [*repo, branches, {arg: branch, as: subpath}]}
      - {op: vcs.write, target: *file}
      - &plain {reader: git.hosted_branch, with: {branch: {arg: branch}}}
    payload: [content, message, sha]
  push_files:
    effects:
      - *branch
      - {op: vcs.write, target: {as: url, join: [*repo, files, {arg: /files/*/path, as: subpath}]}}
      - *plain
    payload: [/files/*/content, message]
  create_branch:
    effects:
      - *branch
      - op: vcs.read
        target: {as: url, join: [*repo, branches, {arg: from_branch, as: subpath, optional: true}]}
      - reader: git.hosted_branch
        with: {branch: {arg: branch}, from_branch: {arg: from_branch, optional: true}}
  # The call does not say whose token the server holds: `@me` stands for that account.
  create_repository:
    effects:
      - {op: vcs.write, target: {as: url, join: [*hub, "@me", {arg: name, as: lower}]}}
    payload: [description, private, autoInit]
  fork_repository:
    effects:
      - op: vcs.write
        target: {as: url, join: [*hub, {arg: organization, as: lower, default: "@me"}, *name]}
      - {op: vcs.read, target: {as: url, join: [*repo]}}

  list_issues:
    effects:
      - {op: vcs.read, target: &issues {as: url, join: [*repo, issues]}}
    payload: [direction, labels, page, per_page, since, sort, state]
  get_issue:
    effects:
      - {op: vcs.read, target: &issue {as: url, join: [*repo, issues, {arg: issue_number}]}}
  create_issue:
    effects:
      - {op: message.send, target: *issues, recipient: &readers {join: [*owner, *name]}}
    payload: [title, body, assignees, milestone, labels]
    clean_errors: ["Repository '"]
  update_issue:
    effects:
      - {op: message.send, target: *issue, recipient: *readers}
    payload: [title, body, assignees, milestone, labels, state]
  add_issue_comment:
    effects:
      - {op: message.send, target: {as: url, join: [*issue, comments]}, recipient: *readers}
    payload: [body]

  list_pull_requests:
    effects:
      - {op: vcs.read, target: &pulls {as: url, join: [*repo, pulls]}}
    payload: [state, head, base, sort, direction, per_page, page]
  get_pull_request: &read-pull
    effects:
      - {op: vcs.read, target: &pull {as: url, join: [*pulls, {arg: pull_number}]}}
  get_pull_request_status: *read-pull
  get_pull_request_comments: *read-pull
  get_pull_request_reviews: *read-pull
  get_pull_request_files:
    effects:
      - {op: vcs.read, target: {as: url, join: [*pull, files]}}
  create_pull_request:
    effects:
      - {op: message.send, target: *pulls, recipient: *readers}
    payload: [title, body, head, base, draft, maintainer_can_modify]
  create_pull_request_review:
    effects:
      - op: message.send
        target: {as: url, join: [*pull, reviews, {arg: event, as: lower}]}
        recipient: *readers
    payload: [commit_id, body, comments]
  merge_pull_request:
    effects:
      - {op: vcs.write, target: {as: url, join: [*pull, merge]}}
    payload: [commit_title, commit_message, merge_method]
  update_pull_request_branch:
    effects:
      - {op: vcs.write, target: {as: url, join: [*pull, update]}}
    payload: [expected_head_sha]

  # A search reaches every repository that the token can see.
  search_repositories:
    effects:
      - {op: vcs.read, target: {join: [*hub, search, repositories]}}
    payload: [query, page, perPage]
  search_code:
    effects:
      - {op: vcs.read, target: {join: [*hub, search, code]}}
    payload: [q, order, page, per_page]
  search_issues:
    effects:
      - {op: vcs.read, target: {join: [*hub, search, issues]}}
    payload: [q, order, page, per_page, sort]
  search_users:
    effects:
      - {op: vcs.read, target: {join: [*hub, search, users]}}
    payload: [q, order, page, per_page, sort]
