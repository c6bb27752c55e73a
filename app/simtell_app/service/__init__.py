"""The use cases. Routes and jobs call these; each change is one transaction."""
