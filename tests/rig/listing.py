from sparekey.lists import identities


def entries(table):
    """One name or address for each row: the username if it has one."""
    return (username or email for username, email in identities(table))
