"""The prior, and the Markov chains that explore the posterior."""
