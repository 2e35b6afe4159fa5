title: Calibre-Web
checked: Read
recognised_by: [.kindle_mail, book_shelf_link]
table: user
columns:
  id: id
  username: name
  email: email
  password_hash: password
if_present: {language: locale}
hashes:
  - {scheme: werkzeug_scrypt}
  - {scheme: werkzeug_pbkdf2}
not_people:
  - {column: role, has_bit: 32}  # The guest.
admin:
  - {column: role, has_bit: 1}
sign_out:
  - {delete: user_session, join: {user_session.user_id: id}, otherwise: sessions}
remains: {api_keys: remote_auth_token}
accounted_for: [flask_dance_oauth]
caseless_names: true
