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
api:
  checked: Read
  recognised_by: {request: GET /api/v1/claim, ok: body.isClaimed != `null`}
  token: {headers: {X-API-Key: "{token}"}, hint: "As an admin, make one under My Account, API Keys."}
  list: {request: GET /api/v2/users}
  fields: {id: id, username: email, email: email, admin: "contains(roles, 'ADMIN')", identity: id}
  check:
    - request: GET /api/v2/users/me
      basic: ["{username}", "{password}"]
      headers: {X-Auth-Token: "{nonce}"}  # With this header, the answer names its session in the same one.
      wrong: 401
      as: signed_in
    - request: POST /api/logout
      when: signed_in.headers."x-auth-token"
      headers: {X-Auth-Token: '{signed_in.headers."x-auth-token"}'}
  set: {request: "PATCH /api/v2/users/{id}/password", json: {password: "{password}"}}
  remains: [api_keys]
  caseless_names: true
  max_password_bytes: 72
  notes: A reset ends the account's sessions, unless it is the one whose API key Sparekey has.
