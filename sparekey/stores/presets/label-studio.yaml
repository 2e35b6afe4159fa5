title: Label Studio
checked: Sample hash
recognised_by: [organizations_organizationmember]
table: htx_user
columns:
  id: id
  username: email
  email: email
  password_hash: password
  active: is_active
  admin: is_superuser
hashes:
  - {scheme: pbkdf2_sha256}
password: {trim: true}
empty_hash_is_sso: false
remains: {api_keys: true}
caseless_names: true
owns_sessionid_cookie: true
