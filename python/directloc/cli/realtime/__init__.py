"""What the commands share that give fixes as they happen."""
