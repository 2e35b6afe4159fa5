title: Open WebUI
checked: Own login
recognised_by: [.role, .profile_image_url]
table: user
join: {auth.id: id}
columns:
  id: id
  username: email
  email: email
  password_hash: auth.password
  active: auth.active
hashes:
  - {scheme: bcrypt}
  - {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
admin:
  - {column: role, one_of: admin}
sign_out:
  - {renew: auth.session_stamp, join: {auth.id: id}, otherwise: sessions}
remains: {api_keys: api_key}
accounted_for: [oauth_session]  # They are the providers' tokens.
notes: An account from OAuth, LDAP or a trusted header may have a password too, so a reset gives it one.
caseless_names: true
api:
  checked: Own login
  recognised_by: {request: GET /api/config, ok: body.features.auth_trusted_header != `null`}
  token:
    headers: {Authorization: "Bearer {token}"}
    hint: Turn API keys on in its admin settings, and make one under Settings, Account.
  user:
    login:
      request: POST /api/v1/auths/signin
      json: {email: "{admin}", password: "{admin_password}"}
      ok: body.token
    headers: {Authorization: "Bearer {session.body.token}"}
    logout: {request: POST /api/v1/auths/signout}
  list: {request: GET /api/v1/users/all, pick: body.users, total: body.total}
  get: {request: "GET /api/v1/users/{id}", missing: 400}
  fields: {id: id, username: email, email: email, admin: role == 'admin', identity: id}
  check:
    - request: POST /api/v1/auths/signin
      json: {email: "{username}", password: "{password}"}
      second_factor: body.next_step
      wrong: 400
      ok: body.id == id  # With sign-in turned off, it answers any password with its admin.
      as: signed_in
    - {request: POST /api/v1/auths/signout, headers: {Authorization: "Bearer {signed_in.body.token}"}}
  set: {request: "POST /api/v1/users/{id}/update", json: {password: "{password}"}, refused: 400}
  limits_sign_ins: true
  remains: [sessions, api_keys]
  caseless_names: true
  max_password_bytes: 72
  notes:
    - Open WebUI 0.12 ends the account's sessions. Older versions may not, and API keys stay.
    - An account from OAuth, LDAP or a trusted header may have a password too, so a reset gives it one.
    - Only its first admin may change that admin's password.
