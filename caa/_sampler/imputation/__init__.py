"""The smooth age-length key from which unread ages are imputed."""
