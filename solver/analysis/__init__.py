"""What reads a solved model, or checks it."""
