title: Uptime Kuma
checked: Read
recognised_by: [.twofa_last_token, heartbeat]
unless_filled: better_auth_user  # Then `user` is still there, but signs nobody in.
table: user
columns:
  id: id
  username: username
  password_hash: password
  active: active
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 10}
# Its JWT hangs on the hash, but is checked only when a tab connects.
remains: {sessions_linger: true, api_keys: api_key}
