"""The store that runs a program of the operator's to list accounts, and to check and set passwords."""
