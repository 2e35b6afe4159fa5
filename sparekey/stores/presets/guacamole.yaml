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
