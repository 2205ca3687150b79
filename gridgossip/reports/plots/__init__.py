"""Charts drawn with Matplotlib. That takes a while to import, so only what draws imports this package."""
