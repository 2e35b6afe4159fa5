title: Langflow
checked: Read
recognised_by: [.store_api_key, .create_at, flow]
table: user
columns:
  id: id
  username: username
  password_hash: password
  active: is_active
  admin: is_superuser
hashes:
  - {scheme: bcrypt}
remains: {sessions: true, api_keys: apikey}
notes: Its JWTs last 7 days, and nothing in the database ends them.
