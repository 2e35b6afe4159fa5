title: Synapse
checked: Read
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
  - A token that is in use outlives its row, in Synapse's cache. Only a restart or its admin API ends it.
  - If homeserver.yaml sets `password_config.pepper`, that is ACCOUNTS_PEPPER.
caseless_names: true
