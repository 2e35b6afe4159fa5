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
api:
  checked: Read
  recognised_by: {request: GET /status, ok: body.app == 'audiobookshelf'}
  token:
    headers: {Authorization: "Bearer {token}"}
    hint: Make one under Settings, API Keys. Only a key of the root account can reset that account.
  list: {request: GET /api/users, pick: body.users}
  get: {request: "GET /api/users/{id}"}
  fields:
    id: id
    username: username
    email: email
    active: isActive
    admin: type == 'root' || type == 'admin'
    sso: hasOpenIDLink
    identity: id
  check:
    - request: POST /login
      headers: {X-Return-Tokens: true}
      json: {username: "{username}", password: "{password}"}
      wrong: 401
      as: signed_in
    - {request: POST /logout, headers: {X-Refresh-Token: "{signed_in.body.user.refreshToken}"}}
  set: {request: "PATCH /api/users/{id}", json: {password: "{password}"}}
  limits_sign_ins: true
  remains: [sessions, api_keys]
  caseless_names: true
  max_password_bytes: 72
  notes: Not every version ends the account's sessions at a new password. API keys stay.
