title: Immich
checked: Read
recognised_by: [.oauthId, .shouldChangePassword]
any_table: true
table: user
columns:
  id: id
  username: email
  email: email
  password_hash: password
  admin: isAdmin
  deleted: deletedAt
hashes:
  - {scheme: bcrypt, cost: 10}
deactivated:
  - {column: status, not_one_of: active}
sign_out:
  - {delete: session, join: {session.userId: id}, otherwise: sessions}
  - {delete: sessions, join: {sessions.userId: id}}
remains: {api_keys: api_key}
caseless_names: true
