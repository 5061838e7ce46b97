"""What radios and the link share: connections, queues, threads and notices."""
