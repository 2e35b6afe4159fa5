title: NetBox
checked: Read
recognised_by: [users_token, dcim_site]
table: users_user
columns:
  id: id
  username: username
  email: email
  password_hash: password
  active: is_active
  admin: is_superuser
hashes:
  - {scheme: pbkdf2_sha256}
empty_hash_is_sso: false
remains: {api_keys: true}
can: [change_address]
no_address: ""
owns_sessionid_cookie: true
