title: fastapi-users
is_framework: true
checked: Own code
recognised_by: [.hashed_password, .is_superuser, .is_verified]
any_table: true
table: user
columns:
  id: id
  username: email
  email: email
  password_hash: hashed_password
  active: is_active
  admin: is_superuser
  verified: is_verified
hashes:
  - {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
  - {scheme: bcrypt}
sign_out:
  - {delete: accesstoken, join: {accesstoken.user_id: id}}
remains: {sessions: true}
notes: "If the app issues no JWTs, a reset ends every session. Then add `remains: {}` to accounts_preset."
caseless_names: true
