"""The shapes of requests and replies: each default, limit and description, once."""
