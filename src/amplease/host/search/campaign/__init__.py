"""Many runs of one model: shared out among workers, saved, and resumed."""
