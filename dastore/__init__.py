"""What the API and the workers share: settings, tables, queries, and the queue."""
