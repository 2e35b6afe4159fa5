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
api:
  checked: Read
  recognised_by: {request: GET /api/server/ping, ok: body.res == 'pong'}
  token:
    headers: {X-API-Key: "{token}"}
    hint: Make one under Account Settings, API Keys, with adminUser.read and adminUser.update.
  list: {request: GET /api/admin/users}
  get: {request: "GET /api/admin/users/{id}", missing: "status == `400` || body.deletedAt"}
  fields:
    id: id
    username: email
    email: email
    active: status == 'active'
    admin: isAdmin
    sso: oauthId
    identity: id
  check:
    - request: POST /api/auth/login
      json: {email: "{username}", password: "{password}"}
      wrong: [400, 401]  # 400 is for a name that is no address.
      as: signed_in
    - {request: POST /api/auth/logout, headers: {Authorization: "Bearer {signed_in.body.accessToken}"}}
  set: {request: "PUT /api/admin/users/{id}", json: {password: "{password}", shouldChangePassword: false}}
  remains: [sessions, api_keys]
  caseless_names: true
  max_password_bytes: 72
  notes: Its API ends no session. A reset on its database does.
