title: Keycloak
api:
  checked: Read
  url_ends: /realms/{realm}
  values: {realm: master, admin_realm: master}
  recognised_by: {request: "GET /realms/{realm}", ok: 'body.public_key && body."token-service"'}
  user:
    login:
      request: POST /realms/{admin_realm}/protocol/openid-connect/token
      form: {client_id: admin-cli, grant_type: password, username: "{admin}", password: "{admin_password}"}
    headers: {Authorization: "Bearer {session.body.access_token}"}
    logout:
      request: POST /realms/{admin_realm}/protocol/openid-connect/logout
      form: {client_id: admin-cli, refresh_token: "{session.body.refresh_token}"}
  reason: body.error_description || body.errorMessage
  list:
    request: GET /admin/realms/{realm}/users
    query: {first: "{offset}", max: 500, briefRepresentation: true}
  get: {request: "GET /admin/realms/{realm}/users/{id}"}
  find:
    - {request: "GET /admin/realms/{realm}/users", query: {username: "{text}", exact: true}}
    - {request: "GET /admin/realms/{realm}/users", query: {email: "{text}", exact: true}, when: "contains(text, '@')"}
  fields:
    id: id
    username: username
    email: email
    active: enabled
    skip: starts_with(username, 'service-account-')
    identity: id
  check:
    - request: POST /realms/{realm}/protocol/openid-connect/token
      when: "!(account.totp)"  # It answers a missing code just as it does a wrong password.
      form: {client_id: admin-cli, grant_type: password, username: "{username}", password: "{password}"}
      second_factor: body.error_description == 'Account is not fully set up'
      blocked: match(body.error_description, '^Account.* disabled') || ends_with(body.error, '_client')
      wrong: body.error == 'invalid_grant'
      as: signed_in
    - request: POST /realms/{realm}/protocol/openid-connect/logout
      when: signed_in.body.refresh_token
      form: {client_id: admin-cli, refresh_token: "{signed_in.body.refresh_token}"}
  set:
    - request: PUT /admin/realms/{realm}/users/{id}/reset-password
      json: {type: password, value: "{password}", temporary: false}
      refused: 400
    - request: DELETE /admin/realms/{realm}/attack-detection/brute-force/users/{id}
  sign_out: {request: "POST /admin/realms/{realm}/users/{id}/logout"}
  remains: [sessions_linger, api_keys]
  caseless_names: true
  notes:
    - End the URL with /realms/NAME. The admin is of the realm `master`, and needs the role manage-users.
    - Access tokens that it has issued stay good until they expire, and offline tokens may stay.
    - An account with a one-time password cannot be checked by signing in.
    - Nothing in its list marks an account from another identity provider, so a reset gives it a password.
