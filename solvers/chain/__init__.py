"""The Markov chain of any queue under any policy, and what follows from its steady state."""
