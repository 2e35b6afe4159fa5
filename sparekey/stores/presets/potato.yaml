title: Potato
checked: Own code
recognised_by: [.created_at, .updated_at]
table: users
columns:
  id: username
  username: username
  password_hash: password_hash
  email: email
  created_at: created_at
  updated_at: updated_at
hashes:
  - {scheme: potato}
remains: {sessions: true}
can: [register, delete, change_address]
no_address: ""
local_times: true
updated_by_password_only: true
