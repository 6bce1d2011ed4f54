"""Which order, terms and kinds of agent the data call for."""
