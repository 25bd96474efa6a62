"""A hunt for wrong answers, on random models whose optimum is known by construction."""
