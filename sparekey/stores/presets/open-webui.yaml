title: Open WebUI
checked: Sample hash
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
sign_out:
  - {renew: auth.session_stamp, join: {auth.id: id}, otherwise: sessions}
remains: {api_keys: api_key}
accounted_for: [oauth_session]  # They are the providers' tokens.
notes: An account from OAuth, LDAP or a trusted header may have a password too, so a reset gives it one.
caseless_names: true
