"""Sites, collaborations, members, roles, tokens and the audit log."""
