title: Langflow
checked: Own login
recognised_by: [.store_api_key, .create_at, flow]
table: user
columns:
  id: id
  username: username
  password_hash: password
  active: is_active
  admin: is_superuser
hashes:
  - {scheme: bcrypt}
remains: {sessions: true, api_keys: apikey}
notes: Its JWTs last 7 days, and nothing in the database ends them.
api:
  checked: Own login
  recognised_by: {request: GET /api/v1/version, ok: "starts_with(body.package, 'Langflow')"}
  token: {headers: {X-API-Key: "{token}"}, hint: "As a superuser, make one under Settings, Langflow API Keys."}
  expired: [401, 403]
  list:
    request: GET /api/v1/users/
    query: {skip: "{offset}", limit: 200}
    pick: body.users
    total: body.total_count
  fields: {id: id, username: username, active: is_active, admin: is_superuser, identity: id}
  check:  # It answers with a JWT, and keeps no session.
    request: POST /api/v1/login
    form: {username: "{username}", password: "{password}"}
    blocked: body.detail == 'Inactive user' || body.detail == 'Waiting for approval'
    wrong: 401
  set: {request: "PATCH /api/v1/users/{id}", json: {password: "{password}"}, refused: 409}
  limits_sign_ins: true
  remains: [sessions, api_keys]
  max_password_bytes: 72
  notes:
    - Its JWTs stay good until they expire, and API keys stay.
    - By default Langflow allows one address five sign-ins a minute. Beyond that, no sign-in confirms a reset.
