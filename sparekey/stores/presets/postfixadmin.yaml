title: PostfixAdmin
is_framework: true  # People know it as their mail.
checked: Read
recognised_by: [.email_other, .token_validity]
any_table: true  # `admin` has the same columns.
table: mailbox
columns:
  id: username
  username: username
  email: email_other
  password_hash: password
  active: active
if_present: {admin: superadmin}
hashes:
  - {scheme: md5_crypt}
pending_resets:
  - {set: {token: ""}}
remains: {sessions: true, api_keys: mailbox_app_password}
accounted_for: [admin, mailbox]  # Each is a table of accounts of its own.
notes:
  - Links go to `email_other`, since the mailbox itself opens with the forgotten password.
  - It takes only the hash that `encrypt` is set to, so prove on an account whose password is recent.
  - A reset does not move `password_expiry` on.
can: [change_address]
caseless_names: true
no_address: ""
