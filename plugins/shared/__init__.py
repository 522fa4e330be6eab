"""What several kinds of plugin share."""
