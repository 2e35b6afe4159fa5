title: Open WebUI
recognised_by: [.role, .profile_image_url]
table: user
join: {auth.id: id}
columns:
  id: id
  username: email
  email: email
  password_hash: auth.password
  active: auth.active
hashes:
  - {scheme: bcrypt}
  - {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
admin:
  - {column: role, one_of: admin}
sso:
  - {column: oauth}
  - {column: oauth_sub}
sign_out:
  - {renew: auth.session_stamp, join: {auth.id: id}, otherwise: sessions}
remains: {api_keys: api_key}
notes: Accounts from LDAP or a trusted header look like any other, so a reset gives them a password.
caseless_names: true
