"""What the agents say. Each protocol brings its settings, agents, reference and error measure."""
