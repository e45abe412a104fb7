"""What is sent, and what it passes through: the constellation, the link, the modem, the channel."""
