title: Memos
checked: Read
recognised_by: [.row_status, memo]
table: user
columns:
  id: id
  username: username
  email: email
  password_hash: password_hash
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 10}
admin:
  - {column: role, one_of: [HOST, ADMIN]}
deactivated:
  - {column: row_status, one_of: ARCHIVED}
sign_out:
  - {delete: user_setting, join: {user_setting.user_id: id}, where: {user_setting.key: REFRESH_TOKENS}}
remains: {sessions: true, api_keys: true}
notes:
  - Memos keeps tokens in its cache for 10 minutes, and a sign-in meanwhile may save them again.
  - Nothing marks an account from SSO, so a reset gives it a password.
