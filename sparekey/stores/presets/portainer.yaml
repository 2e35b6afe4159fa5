title: Portainer
api:
  checked: Read
  recognised_by: {request: GET /api/system/status, ok: body.InstanceID != `null` && body.Version}
  token: {headers: {X-API-Key: "{token}"}, hint: "As an admin, make one under My account, Access tokens."}
  list: {request: GET /api/users}
  get: {request: "GET /api/users/{id}"}
  fields: {id: Id, username: Username, admin: Role == `1`, identity: Id}
  check:
    - request: POST /api/auth
      json: {Username: "{username}", Password: "{password}"}
      blocked: 403  # It has banned our address for too many sign-ins.
      wrong: 422
      as: signed_in
    - {request: POST /api/auth/logout, headers: {Authorization: "Bearer {signed_in.body.jwt}"}}
  set: {request: "PUT /api/users/{id}", json: {NewPassword: "{password}"}, refused: 400}
  remains: [api_keys]
  caseless_names: true
  max_password_bytes: 72
  notes: This is for its internal authentication. With LDAP or OAuth, the password is not Portainer's.
