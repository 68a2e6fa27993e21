version: 1
name: slack
revision: 1
packages: ["npm:@modelcontextprotocol/server-slack"]
# The server returns Slack's refusals, and its own, as ordinary results.
errors: ['{"ok":false', '{"error":']
clean_errors:
  - '{"error":"Missing required argument'
  - '{"ok":false,"error":"channel_not_found"'
  - '{"ok":false,"error":"not_in_channel"'
  - '{"ok":false,"error":"is_archived"'
  - '{"ok":false,"error":"invalid_auth"'
  - '{"ok":false,"error":"missing_scope"'
  - '{"ok":false,"error":"ratelimited"'
tools:
  slack_post_message:
    effects: &post
      - {op: message.send, target: {join: [$server, messages]}, recipient: {arg: channel_id}}
    payload: [text]
  slack_reply_to_thread: {effects: *post, payload: [thread_ts, text]}
  slack_add_reaction:
    effects:
      - {op: message.send, target: {join: [$server, reactions]}, recipient: {arg: channel_id}}
    payload: [timestamp, reaction]
  slack_list_channels:
    effects:
      - {op: db.read, target: {join: [$server, channels]}}
    payload: [limit, cursor]
  slack_get_channel_history:
    effects: &channel
      - {op: db.read, target: {join: [$server, channels, {arg: channel_id, as: lower}]}}
    payload: [limit]
  slack_get_thread_replies: {effects: *channel, payload: [thread_ts]}
  slack_get_users:
    effects:
      - {op: db.read, target: {join: [$server, users]}}
    payload: [limit, cursor]
  slack_get_user_profile:
    effects:
      - {op: db.read, target: {join: [$server, users, {arg: user_id, as: lower}]}}
