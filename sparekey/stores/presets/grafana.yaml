title: Grafana
checked: Sample hash
recognised_by: [.rands, .help_flags1]
table: user
columns:
  id: id
  username: login
  email: email
  password_hash: password
  admin: is_admin
if_present: {deleted: is_disabled, updated_at: updated}
hashes:
  - formula: hex(pbkdf2(sha256, password, salt, 10000, 50))
    salt: letters(10)
    columns: {salt: "{salt}"}
not_people:
  - {column: is_service_account}
sign_out:
  - {delete: user_auth_token, join: {user_auth_token.user_id: id}, otherwise: sessions}
with_password:
  - {delete: login_attempt, join: {login_attempt.username: login}}
  - {delete: login_attempt, join: {login_attempt.username: email}}
remains: {}
accounted_for: [user_external_session]  # They are the providers' tokens.
caseless_names: true
