"""What `stratapam inspect` says of a sender's messages, or of a recording."""
