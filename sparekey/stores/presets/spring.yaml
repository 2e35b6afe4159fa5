title: Spring Security
is_framework: true
checked: Sample hash
recognised_by: [authorities.username, authorities.authority]
table: users
columns:
  id: username
  username: username
  password_hash: password
  active: enabled
if_present: {email: email}
hashes:
  - {scheme: bcrypt, prefix: "{bcrypt}", variant: 2a, cost: 10}
  - {scheme: bcrypt, variant: 2a, cost: 10}
  - {scheme: argon2id, prefix: "{argon2}", memory_kib: 16384}
admin:
  - {column: authorities.authority, one_of: [ROLE_ADMIN, ADMIN], join: {authorities.username: username}}
sign_out:
  - {delete: persistent_logins, join: {persistent_logins.username: username}}
remains: {sessions: true}
