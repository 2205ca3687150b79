"""Who the agents are, and what each does from its own point of view."""
