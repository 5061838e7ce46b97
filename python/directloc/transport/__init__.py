"""What radios and the link share: connections, queues and notices."""
