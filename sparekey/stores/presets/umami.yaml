# Its table `session` holds the visits that it counts, and no sign-ins.
title: Umami
checked: Sample hash
recognised_by: [website_event, team_user]
table: user
columns:
  id: user_id
  username: username
  password_hash: password
if_present: {deleted: deleted_at, updated_at: updated_at}
hashes:
  - {scheme: bcrypt, cost: 10}
admin:
  - {column: role, one_of: admin}
remains: {sessions: true, api_keys: api_key}
