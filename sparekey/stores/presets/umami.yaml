# Its table `session` holds the visits that it counts, and no sign-ins.
title: Umami
checked: Sample hash
recognised_by: [website_event, team_user]
table: user
columns:
  id: user_id
  username: username
  password_hash: password
if_present: {deleted: deleted_at, updated_at: updated_at}
hashes:
  - {scheme: bcrypt, cost: 10}
admin:
  - {column: role, one_of: admin}
remains: {sessions: true, api_keys: api_key}
api:
  checked: Read
  recognised_by: {request: GET /login, ok: "status == `200` && match(text, '(?i)<title>[^<]*\\bumami</title>')"}
  user:
    login:
      request: POST /api/auth/login
      json: {username: "{admin}", password: "{admin_password}"}
      ok: body.token
    headers: {Authorization: "Bearer {session.body.token}"}
    logout: {request: POST /api/auth/logout}
  list:
    request: GET /api/admin/users
    query: {page: "{page}", pageSize: 500}
    pick: body.data
    total: body.count
  get: {request: "GET /api/users/{id}", missing: "status == `404` || text == 'null'"}
  find: {request: GET /api/admin/users, query: {search: "{text}"}, pick: body.data}
  fields: {id: id, username: username, admin: role == 'admin', identity: id}
  check:
    - request: POST /api/auth/login
      json: {username: "{username}", password: "{password}"}
      second_factor: body.requiresTwoFactor
      wrong: 401
      as: signed_in
    - {request: POST /api/auth/logout, headers: {Authorization: "Bearer {signed_in.body.token}"}}
  set: {request: "POST /api/users/{id}", json: {password: "{password}"}, refused: 400}
  remains: [sessions, api_keys]
  max_password_bytes: 72
  notes: Not every version ends the account's sessions at a new password. API keys stay.
