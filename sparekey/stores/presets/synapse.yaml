title: Synapse
checked: Own login
recognised_by: [.appservice_id, user_threepids]
table: users
join: {user_threepids.user_id: name}
where: {user_threepids.medium: email}
columns:
  id: name
  username: name
  email: user_threepids.address
  password_hash: password_hash
  admin: admin
  deleted: deactivated
hashes:
  - {scheme: bcrypt}
password: {normalize: NFKC, pepper: append, pepper_optional: true}
not_people:
  - {column: appservice_id}
  - {column: is_guest}
deactivated:
  - {column: locked}  # It is an admin's ban.
pending_resets:
  - delete: threepid_validation_token
    join:
      user_threepids.user_id: name
      threepid_validation_session.address: user_threepids.address
      threepid_validation_token.session_id: threepid_validation_session.session_id
  - delete: threepid_validation_session
    join: {user_threepids.user_id: name, threepid_validation_session.address: user_threepids.address}
sign_out:
  - {delete: access_tokens, join: {access_tokens.user_id: name}}
  - {delete: refresh_tokens, join: {refresh_tokens.user_id: name}}
  - {delete: login_tokens, join: {login_tokens.user_id: name}}
remains: {sessions: true}
accounted_for: [open_id_tokens, user_ips, e2e_room_keys]
notes:
  - A token that is in use outlives its row, in Synapse's cache. Only a restart or its admin API ends it,
    so attach its URL instead, or let the preset borrow `sign_out`.
  - If homeserver.yaml sets `password_config.pepper`, that is ACCOUNTS_PEPPER.
caseless_names: true
api:
  checked: Own login
  recognised_by: {request: GET /_synapse/admin/v1/server_version, ok: body.server_version}
  token:
    headers: {Authorization: "Bearer {token}"}
    hint: That is the access token of a server admin, which a Matrix client shows in its settings.
  user:
    login:
      request: POST /_matrix/client/v3/login
      json:
        type: m.login.password
        identifier: {type: m.id.user, user: "{admin}"}
        password: "{admin_password}"
        initial_device_display_name: Sparekey
    headers: {Authorization: "Bearer {session.body.access_token}"}
    logout: {request: POST /_matrix/client/v3/logout, json: {}}
  list:
    request: GET /_synapse/admin/v2/users
    query: {from: "{offset}", limit: 1000, guests: false, deactivated: true, locked: true, order_by: creation_ts}
    pick: body.users
    total: body.total
    partial: true
  get: {request: "GET /_synapse/admin/v2/users/{id}"}
  find:
    - {request: "GET /_synapse/admin/v2/users/{lower(text)}", when: "starts_with(text, '@')"}
    - request: GET /_synapse/admin/v1/threepid/email/users/{lower(text)}
      when: "!starts_with(text, '@')"
      pick: "{name: body.user_id}"
  fields:
    id: name
    username: name
    email: threepids[?medium == 'email'].address
    active: "!deactivated && !locked"
    admin: admin
    sso: external_ids
    skip: is_guest || appservice_id
    identity: name  # It never gives a name to another account.
  check:
    - request: POST /_matrix/client/v3/login
      json:
        type: m.login.password
        identifier: {type: m.id.user, user: "{username}"}
        password: "{password}"
        initial_device_display_name: Sparekey
      blocked: body.errcode == 'M_USER_LOCKED' || body.errcode == 'M_USER_DEACTIVATED'
      wrong: 403
      as: signed_in
    - request: POST /_matrix/client/v3/logout
      headers: {Authorization: "Bearer {signed_in.body.access_token}"}
      json: {}
  set:
    request: POST /_synapse/admin/v1/reset_password/{id}
    json: {new_password: "{password}", logout_devices: "{sign_out}"}
  sign_out_alone:
    - {request: "GET /_synapse/admin/v2/users/{id}/devices", as: listed}
    - request: POST /_synapse/admin/v2/users/{id}/delete_devices
      json: {devices: "{listed.body.devices[].device_id}"}
  limits_sign_ins: true
  remains: []
  caseless_names: true
  max_password_bytes: 72
  notes:
    - A reset signs out every device. Encrypted history can then be read only with a key backup.
    - By default Synapse allows one address five sign-ins, and then one in five minutes. Beyond that, no
      sign-in confirms a reset, so raise `rc_login.address` in homeserver.yaml.
