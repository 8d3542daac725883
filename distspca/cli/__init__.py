"""What all commands share: flags, progress, the summary and exit statuses."""
