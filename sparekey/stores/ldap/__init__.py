"""Accounts in a directory: OpenLDAP, 389 Directory Server or Active Directory."""
