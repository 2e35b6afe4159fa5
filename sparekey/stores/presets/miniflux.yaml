title: Miniflux
checked: Read
recognised_by: [.openid_connect_id, .entry_direction]
table: users
columns:
  id: id
  username: username
  password_hash: password
  admin: is_admin
if_present: {language: language}
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 10}
password: {trim: true}
sign_out:
  - {delete: web_sessions, join: {web_sessions.user_id: id}}
  - {delete: user_sessions, join: {user_sessions.user_id: id}}
remains: {api_keys: api_keys}
notes: Passkeys stay, as do its logins for Fever and Google Reader.
caseless_names: true
