title: Laravel
is_framework: true
checked: Sample hash
recognised_by: [.remember_token, .email_verified_at]
table: users
columns:
  id: id
  username: email
  email: email
  password_hash: password
  verified: email_verified_at
if_present: {deleted: deleted_at}
hashes:
  - {scheme: bcrypt, variant: 2y}
  - {scheme: argon2id, memory_kib: 65536, cost: 4}
pending_resets:
  - {delete: password_reset_tokens, join: {password_reset_tokens.email: email}}
  - {delete: password_resets, join: {password_resets.email: email}}
sign_out:
  # An app with another session driver may have a table of this name for something else.
  - {delete: sessions, join: {sessions.user_id: id}, sure: false, otherwise: sessions}
  - {clear: remember_token, otherwise: sessions}
remains: {api_keys: personal_access_tokens}
notes: "Sessions end only with SESSION_DRIVER=database. With another, add `remains: {sessions: true}`."
caseless_names: true
