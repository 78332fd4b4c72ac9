"""What `stratapam check` expects of a config, before any data flows."""
