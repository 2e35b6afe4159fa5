title: Navidrome
api:
  checked: Read
  recognised_by: {request: GET /rest/ping, query: {f: json}, ok: body."subsonic-response".type == 'navidrome'}
  user:
    login: {request: POST /auth/login, json: {username: "{admin}", password: "{admin_password}"}}
    headers: {X-ND-Authorization: "Bearer {session.body.token}"}
  list: {request: GET /api/user, total: headers."x-total-count"}
  get: {request: "GET /api/user/{id}"}
  fields: {id: id, username: userName, email: email, admin: isAdmin, identity: id}
  check:  # It answers with a JWT, and keeps no session.
    request: POST /auth/login
    json: {username: "{username}", password: "{password}"}
    wrong: 401
  set:  # It clears each field that is not sent back, `isAdmin` too.
    request: PUT /api/user/{id}
    json: "{merge(account, {password: password})}"
  limits_sign_ins: true
  remains: [sessions]
  caseless_names: true
  notes:
    - Subsonic clients need the new password at once. Not every version ends the sessions of its web player.
    - Nothing marks an account that a proxy signs in, so a reset gives it a password.
