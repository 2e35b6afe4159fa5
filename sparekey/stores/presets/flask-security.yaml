title: Flask-Security
is_framework: true
checked: Own code
recognised_by: [.fs_uniquifier]
any_table: true
table: user
columns:
  id: id
  username: email
  email: email
  password_hash: password
  active: active
if_present: {verified: confirmed_at}
hashes:
  - {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
  - {scheme: bcrypt}
  - {scheme: passlib_pbkdf2, variant: sha512, cost: 25000}
password: {normalize: NFKD, pepper: hmac_sha512}
admin:
  - column: role.name
    one_of: admin
    join: {roles_users.user_id: id, role.id: roles_users.role_id}
sign_out:
  - {renew: fs_uniquifier, otherwise: sessions}
  - {renew: fs_token_uniquifier}
remains: {}
notes: ACCOUNTS_PEPPER is the app's SECURITY_PASSWORD_SALT.
caseless_names: true
