from sparekey.lists import named_rows


def entries(table):
    """One name or address for each row: the username if it has one."""
    return (row.fields.get("username") or row.fields["email"] for row in named_rows(table))
