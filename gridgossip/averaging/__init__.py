"""How agents agree: the update rules, the stop rule and the compiled kernel."""
