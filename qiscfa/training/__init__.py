"""Train the network, and the atom with it."""
