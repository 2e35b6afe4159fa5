# It is for a hub that signs people in with NativeAuthenticator.
title: JupyterHub
checked: Own code, with no hub running
recognised_by: [.is_authorized]
table: users_info
columns:
  id: id
  username: username
  email: email
  password_hash: password
  active: is_authorized
hashes:
  - {scheme: bcrypt}
admin:
  - {column: users.admin, join: {users.name: username}}
sign_out:
  - {renew: users.cookie_id, join: {users.name: username}, otherwise: sessions}
  - {delete: api_tokens, join: {users.name: username, api_tokens.user_id: users.id}, otherwise: sessions}
  - {delete: oauth_codes, join: {users.name: username, oauth_codes.user_id: users.id}}
remains: {sessions_linger: true}
notes:
  - A running server loses its token too, so its owner must start it again.
  - Each server remembers a token for 300 s after its row has gone.
can: [change_address]
caseless_names: true
