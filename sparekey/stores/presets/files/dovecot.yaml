title: Dovecot's passwd-file
checked: Own login
is_framework: true
format: passwd-file
default_hash: {scheme: bcrypt, prefix: "{BLF-CRYPT}", variant: 2y, cost: 10}
remains: {sessions: true}
notes:
  - Dovecot sees a change within a second. With `auth_cache_size`, name `doveadm auth cache flush` as `reload`.
