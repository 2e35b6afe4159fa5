def pytest_make_parametrize_id(val, argname):
    """Keeps hashes out of the tests' names. Their salts are random, and xdist's workers must agree."""
    return argname if isinstance(val, str) and ("$2b$" in val or "$argon2" in val) else None
