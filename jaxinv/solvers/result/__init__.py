"""What a solve returns: the Solution, its status, and how they are assembled and shown."""
