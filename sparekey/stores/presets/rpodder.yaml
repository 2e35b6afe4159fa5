# RpodderStore signs its users out.
title: rpodder
checked: Sample hash
recognised_by: [sessions.token, sessions.user_id, sessions.expires_at, sessions.created_at]
table: users
columns:
  id: id
  username: username
  password_hash: password_hash
  email: email
  created_at: created_at
  active: is_active
  admin: is_admin
hashes:
  - {scheme: argon2id}
empty_hash_is_sso: false
remains: {}
accounted_for: [sessions, app_passwords]
can: [register, delete, change_address]
caseless_names: true
time_format: "%Y-%m-%dT%H:%M:%S+00:00"
owns_sessionid_cookie: true
