title: CRUDAuth
is_framework: true
checked: Own code
recognised_by: [.token_version, .hashed_password, .email_verified, .is_superuser]
any_table: true
table: users
columns:
  id: id
  username: username
  email: email
  token_version: token_version
  password_hash: hashed_password
  active: is_active
  admin: is_superuser
  verified: email_verified
if_present: {created_at: created_at, updated_at: updated_at}
hashes:
  - {scheme: crudauth}
remains: {}
can: [register, change_address]
lower_case_addresses: true
