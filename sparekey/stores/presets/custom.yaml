# Any other app. ACCOUNTS_TABLE, ACCOUNTS_COLUMNS and ACCOUNTS_HASH_SCHEME say the rest.
can: [change_address]
