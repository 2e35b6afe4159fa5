title: Guacamole
checked: Sample hash
recognised_by: [guacamole_user.password_salt]
table: guacamole_entity
join: {guacamole_user.entity_id: entity_id}
columns:
  id: entity_id
  username: name
  email: guacamole_user.email_address
  password_hash: guacamole_user.password_hash
  deleted: guacamole_user.disabled
  updated_at: guacamole_user.password_date
hashes:
  - formula: sha256(password + upper(hex(salt)))
    salt: random(32)
    columns: {password_salt: "{salt}"}
not_people:
  - {column: type, not_one_of: USER}
admin:
  - column: guacamole_system_permission.permission
    one_of: ADMINISTER
    join: {guacamole_system_permission.entity_id: entity_id}
with_password:
  - {set: {guacamole_user.expired: false}, join: {guacamole_user.entity_id: entity_id}}
remains: {sessions: true}
notes:
  - Someone who is an admin only through a group is none here.
  - Nothing marks an account from LDAP or SSO, so a reset gives it a password.
can: [change_address]
updated_by_password_only: true
api:
  checked: Read
  recognised_by: {request: GET /api/languages, ok: body.en == 'English'}
  user:
    login: {request: POST /api/tokens, form: {username: "{admin}", password: "{admin_password}"}}
    headers: {Guacamole-Token: "{session.body.authToken}"}
    logout: {request: DELETE /api/session}
  expired: 403
  list: {request: "GET /api/session/data/{session.body.dataSource}/users", pick: values(body)}
  get: {request: "GET /api/session/data/{session.body.dataSource}/users/{id}"}
  fields:
    id: username
    username: username
    email: attributes."guac-email-address"
    active: "!disabled && !(attributes.disabled)"
  check:
    - request: POST /api/tokens
      form: {username: "{username}", password: "{password}"}
      second_factor: body.type == 'INSUFFICIENT_CREDENTIALS'
      wrong: body.type == 'INVALID_CREDENTIALS'
      blocked: body.type == 'PERMISSION_DENIED'  # It is outside its hours or its dates.
      as: signed_in
    - request: DELETE /api/session
      when: signed_in.body.authToken
      headers: {Guacamole-Token: "{signed_in.body.authToken}"}
  set:
    # It clears each attribute that is not sent back. Only `expired` is left out, as the password is new.
    request: PUT /api/session/data/{session.body.dataSource}/users/{id}
    json: "{merge(account, {password: password, attributes: omit(account.attributes, ['expired'])})}"
    refused: 400
  remains: [sessions]
  notes:
    - This needs Guacamole 1.4 or later, and an admin of its own database who has no second factor.
    - Nothing marks an account from LDAP or SSO, so a reset gives it a password.
    - Its API tells no two accounts of one name apart, so do not give a deleted account's name to another.
