# The preset that an operator's own keys start from.
remains: {sessions: true, restart: true}
