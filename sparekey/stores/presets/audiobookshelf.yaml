title: Audiobookshelf
checked: Sample hash
recognised_by: [.pash, .type]
table: users
columns:
  id: id
  username: username
  email: email
  password_hash: pash
  active: isActive
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 8}
admin:
  - {column: type, one_of: [root, admin]}
sign_out:
  - {delete: sessions, join: {sessions.userId: id}}
remains: {restart: true, sessions: true, api_keys: apiKeys}
notes: Its triggers need SQLite 3.44 or later. A root account with no password signs in without one.
caseless_names: true
