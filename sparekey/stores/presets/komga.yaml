title: Komga
checked: Read
recognised_by: [.SHARED_ALL_LIBRARIES]
table: USER
columns:
  id: ID
  username: EMAIL
  email: EMAIL
  password_hash: PASSWORD
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 10}
admin:
  - {column: USER_ROLE.ROLE, one_of: ADMIN, join: {USER_ROLE.USER_ID: ID}}
  - {column: ROLE_ADMIN}
remains: {sessions: true, api_keys: USER_API_KEY}
notes: Its sessions are in memory, and end at a restart.
caseless_names: true
