"""All drawing and all pages, for runs and for studies."""
