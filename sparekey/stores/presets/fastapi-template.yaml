title: the FastAPI full-stack template
is_framework: true
checked: Read
recognised_by: [.full_name, .is_superuser]
table: user
columns:
  id: id
  username: email
  email: email
  password_hash: hashed_password
  active: is_active
  admin: is_superuser
hashes:
  - {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
  - {scheme: bcrypt}
remains: {sessions: true}
notes: Its JWTs last 8 days, and nothing in the database ends them.
caseless_names: true
