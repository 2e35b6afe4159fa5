title: Miniflux
checked: Own login
recognised_by: [.openid_connect_id, .entry_direction]
table: users
columns:
  id: id
  username: username
  password_hash: password
  admin: is_admin
if_present: {language: language}
hashes:
  - {scheme: bcrypt, variant: 2a, cost: 10}
password: {trim: true}
sign_out:
  - {delete: web_sessions, join: {web_sessions.user_id: id}}
  - {delete: user_sessions, join: {user_sessions.user_id: id}}
remains: {api_keys: api_keys}
notes: Passkeys stay, as do its logins for Fever and Google Reader.
caseless_names: true
api:
  checked: Own login
  recognised_by: {request: GET /manifest.json, ok: body.short_name == 'Miniflux'}
  token: {headers: {X-Auth-Token: "{token}"}, hint: "Make one under Settings, API Keys."}
  reason: body.error_message
  list: {request: GET /v1/users}
  get: {request: "GET /v1/users/{id}"}
  fields:
    id: id
    username: username
    admin: is_admin
    sso: google_id || openid_connect_id
    identity: id
    language: language
  check: {request: GET /v1/me, basic: ["{username}", "{password}"], wrong: 401}
  set: {request: "PUT /v1/users/{id}", json: {password: "{password}"}, refused: 400}
  remains: [sessions, api_keys]
  caseless_names: true
  max_password_bytes: 72
  trims_passwords: true
  notes: Open sessions stay, as do passkeys and its logins for Fever and Google Reader.
