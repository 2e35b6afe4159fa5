title: pgAdmin
checked: Own login
recognised_by: [.masterpass_check, .fs_uniquifier, servergroup]
table: user
columns:
  id: id
  username: username
  email: email
  password_hash: password
  active: active
hashes:
  - {scheme: passlib_pbkdf2, variant: sha512, cost: 25000}
password: {normalize: NFKD, pepper: hmac_sha512}
pepper_in: {column: keys.value, where: {keys.name: SECURITY_PASSWORD_SALT}}
admin:
  - column: role.name
    one_of: Administrator
    join: {roles_users.user_id: id, role.id: roles_users.role_id}
sso:
  - {column: auth_source, not_one_of: internal}
sign_out:
  - {renew: fs_uniquifier, otherwise: sessions}
with_password:
  - {set: {locked: false, login_attempts: 0}, when: {column: login_attempts, at_least: 1}}
remains: {}
notes:
  - Saved passwords of servers are encrypted with the login's, so after a reset they must be typed again.
  - An admin's Locked looks just like wrong tries, and a reset lifts it. To ban someone, turn Active off.
caseless_names: true
