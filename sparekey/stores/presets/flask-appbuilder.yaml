title: Flask-AppBuilder (Superset, Airflow)
is_framework: true
checked: Own code, but not Superset's or Airflow's
recognised_by: [ab_role]
table: ab_user
columns:
  id: id
  username: username
  email: email
  password_hash: password
  active: active
hashes:
  - {scheme: werkzeug_scrypt}
  - {scheme: werkzeug_pbkdf2}
admin:
  - column: ab_role.name
    one_of: Admin
    join: {ab_user_role.user_id: id, ab_role.id: ab_user_role.role_id}
  - column: ab_role.name
    one_of: Admin
    join:
      ab_user_group.user_id: id
      ab_group_role.group_id: ab_user_group.group_id
      ab_role.id: ab_group_role.role_id
remains: {sessions: true, api_keys: ab_api_key}
notes: Nothing marks an account from LDAP or OAuth, so a reset gives it a password.
can: [change_address]
caseless_names: true
