"""How agents talk: graphs, links, faults, messages, and the Mesa model on a SimPy clock."""
